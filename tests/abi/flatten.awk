# Turns abidw's XML into lines of "subject: value". Sizes and offsets are in bits.
# usage: awk -f flatten.awk LIST_OF_PUBLIC_HEADERS XML

function attribute(name) {
    if (!match($0, " " name "='[^']*'"))
        return ""
    return substr($0, RSTART + length(name) + 3, RLENGTH - length(name) - 4)
}

function define(what) {
    id = attribute("id")
    kind[id] = what
    label[id] = attribute("is-anonymous") == "yes" ? "" : attribute("name")
    target[id] = attribute("type-id")
    size[id] = attribute("size-in-bits")
    qualifiers[id] = (attribute("const") == "yes" ? " const" : "") \
        (attribute("volatile") == "yes" ? " volatile" : "")
    if (attribute("filepath") in public_header)
        is_public[id] = 1
    if ($0 !~ /\/>$/)
        parent[++depth] = id
}

function add_part(name, type, number,    owner, n) {
    owner = parent[depth]
    n = ++parts[owner]
    part_name[owner, n] = name
    part_type[owner, n] = type
    part_number[owner, n] = number
}

# Reads from right to left: "char const *".
function spell(type,    text, n) {
    if (type == "...")
        return type
    if (!(type in kind)) {
        print "flatten.awk: unknown type " type >"/dev/stderr"
        exit 1
    }
    if (kind[type] == "pointer")
        return spell(target[type]) " *"
    if (kind[type] == "qualified")
        return spell(target[type]) qualifiers[type]
    if (kind[type] == "array")
        return spell(target[type]) bounds[type]
    if (kind[type] == "function") {
        for (n = 1; n <= parts[type]; n++)
            text = text (n > 1 ? ", " : "") spell(part_type[type, n])
        return spell(target[type]) " (" text ")"
    }
    if (kind[type] == "base" || kind[type] == "typedef")
        return label[type]
    if (label[type] != "")
        return kind[type] " " label[type]
    for (n = 1; n <= parts[type]; n++)
        text = text " " part_name[type, n] " " spell_part(type, n) ";"
    return kind[type] " {" text " }"
}

function spell_part(type, n) {
    if (kind[type] == "enum")
        return part_number[type, n]
    return "at " part_number[type, n] ", " spell(part_type[type, n])
}

function print_type(type,    n) {
    if (kind[type] == "typedef") {
        print "typedef " label[type] ": " spell(target[type])
    } else if (kind[type] == "enum") {
        for (n = 1; n <= parts[type]; n++)
            print "enumerator " part_name[type, n] ": " spell_part(type, n)
        if (label[type] != "")
            print "enum " label[type] ": " size[target[type]] " bits"
    } else if (label[type] != "" && parts[type] > 0) {
        print kind[type] " " label[type] ": " size[type] " bits"
        for (n = 1; n <= parts[type]; n++)
            print "field " label[type] "." part_name[type, n] ": " spell_part(type, n)
    }
}

NR == FNR { public_header[$0] = 1; next }

/<abi-corpus / { architecture = attribute("architecture") }
/<abi-instr / { print "architecture: " architecture ", " attribute("address-size") " bits" }

/<type-decl / { define("base") }
/<typedef-decl / { define("typedef") }
/<pointer-type-def / { define("pointer") }
/<qualified-type-def / { define("qualified") }
/<array-type-def / { define("array") }
/<function-type / { define("function") }
/<class-decl / { define("struct") }
/<union-decl / { define("union") }
/<enum-decl / { define("enum") }
/<\/(array-type-def|function-type|class-decl|union-decl|enum-decl)>/ { depth-- }

/<subrange / && depth { bounds[parent[depth]] = bounds[parent[depth]] "[" attribute("length") "]" }
/<(return|underlying-type) / && depth { target[parent[depth]] = attribute("type-id") }
/<parameter / && depth { add_part("", attribute("is-variadic") == "yes" ? "..." : attribute("type-id")) }
/<enumerator / { add_part(attribute("name"), "", attribute("value")) }
/<data-member / { offset = attribute("layout-offset-in-bits") + 0 }
/<var-decl / && depth { add_part(attribute("name"), attribute("type-id"), offset) }
/<var-decl name='type_of_/ { pointer_to[substr(attribute("name"), 9)] = attribute("type-id") }

END {
    for (id in is_public)
        print_type(id)
    for (name in pointer_to) {
        id = target[pointer_to[name]]
        print (kind[id] == "function" ? "function " : "variable ") name ": " spell(id)
    }
}
