-- The methods that the shared dict lacks, and that are the same on both kinds of Larder's dicts.
local arguments = require "resty.larder.arguments"
local c = require "resty.larder.c"
local fetch = require "resty.larder.fetch"
local limiter = require "resty.larder.limiter"

-- `link_of` gives a dict's link, or raises the error for what is no dict.
return function(link_of)
    local methods = {}

    function methods:fetch(key, loader, options, ...)
        return fetch.fetch(link_of(self), key, loader, options, ...)
    end

    function methods:limiter(rate, options)
        return limiter.new(link_of(self), rate, options)
    end

    function methods:invalidate(tags)
        local link = link_of(self)
        local handle
        local tag_count, err = arguments.tags(tags or false)
        if tag_count then
            handle, err = link:writer()
        end
        if not handle then
            return nil, err
        end
        local status = c.lib.larder_invalidate(handle, arguments.tag_list, tag_count, nil)
        link.borrowed = tags
        if status ~= c.OK then
            return nil, link:fail(status)
        end
        return true
    end

    return methods
end
