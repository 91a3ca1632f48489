-- The directories to look for the library in, before the dynamic loader's own. In a checkout there
-- are none: set LD_LIBRARY_PATH. Installing replaces this file.
return {}
