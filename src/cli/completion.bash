# Bash completion for larder(1).
# shellcheck shell=bash disable=SC2154 # the build puts the tables in

# Offers the lines of standard input that begin with the word, quoted for the shell.
_larder_offer() {
    local line
    while IFS= read -r line; do
        if [[ $line == "$word"* ]]; then
            printf -v line %q "$line"
            # Readline replaces only what follows the last of these.
            COMPREPLY+=("${line#"${typed%"${typed##*[:=]}"}"}")
        fi
    done
}

_larder_offer_words() {
    _larder_offer < <(tr ' |' '\n' <<<"$1" | grep '^[-a-z]')
}

# $1 names what is wanted, as the help does. A name with a bar lists its choices.
_larder_offer_values() {
    case $1 in
    DIR) compopt -o dirnames 2>/dev/null ;;
    FILE) compopt -o default 2>/dev/null ;;
    GROUP) _larder_offer < <(compgen -g) ;;
    COMMAND) _larder_offer_words "${!operands[*]}" ;;
    POLICY | ALGORITHM) _larder_offer_words "${terms[$command]}" ;;
    KEY | PREFIX)
        # --long escapes what must not reach the terminal. Such keys are not offered.
        _larder_offer < <("$program" "${scope[@]}" keys --long --prefix "$word" 2>/dev/null |
            head -n 500 | cut -c 39- | grep -vF "\\")
        ;;
    TYPE) _larder_offer_words "${terms[set]}" ;;
    NAME)
        _larder_offer < <("$program" "${scope[@]}" namespaces 2>/dev/null | cut -c 39- | grep -vF "\\")
        ;;
    TAG)
        _larder_offer < <("$program" "${scope[@]}" tags 2>/dev/null | cut -c 50- | grep -vF "\\")
        ;;
    *\|*) _larder_offer_words "$1" ;;
    esac
}

# Prints the name of the value that option $1 takes, if it takes one.
_larder_argument_of() {
    local known=" ${options[$command]} "
    [[ $command != - ]] || known=" ${options[*]} "
    [[ $known == *" $1="* ]] || return 0
    known=${known#*" $1="}
    printf %s "${known%% *}"
}

_larder() {
    # @TABLES@
    local command=- given=0 option='' wanted='' ended='' program word typed
    local -a words scope=() names
    COMPREPLY=()

    # COMP_WORDS is split at colons, which keys are full of. The x keeps an empty last word.
    # shellcheck disable=SC2162 # backslashes are meant to be removed
    IFS=$' \t\n' read -a words <<<"${COMP_LINE:0:COMP_POINT}x"
    program=${words[0]/#\~\//$HOME/}
    for word in "${words[@]:1:${#words[@]}-2}"; do
        if [[ -z $wanted$ended && $word == --*=* ]]; then
            option=${word%%=*} word=${word#*=} wanted=attached
        fi
        if [[ -n $wanted ]]; then
            case $option in
            -d | --dir | -n | --namespace) scope+=("$option" "${word/#\~\//$HOME/}") ;;
            esac
            wanted=
        elif [[ -z $ended && $word == -- ]]; then
            ended=yes
        elif [[ -z $ended && $word == -?* ]]; then
            option=$word wanted=$(_larder_argument_of "$word")
        elif [[ $command != - ]]; then
            given=$((given + 1))
        elif [[ -n ${options[$word]-} ]]; then
            command=$word
        else
            return 0
        fi
    done

    typed=${words[-1]%x} word=${words[-1]%x}
    if [[ -n $wanted ]]; then
        _larder_offer_values "$wanted"
    elif [[ -z $ended && $word == --*=* ]]; then
        word=${word#*=} typed=${typed#*=}
        _larder_offer_values "$(_larder_argument_of "${words[-1]%%=*}")"
    elif [[ -z $ended && $word == -* ]]; then
        _larder_offer < <(tr ' ' '\n' <<<"${options[$command]}" | cut -d = -f 1 | grep '^--')
    elif [[ $command == - ]]; then
        _larder_offer_values COMMAND
    elif [[ $command == fetch && $given -gt 0 ]]; then
        if [[ -n $ended && $given -eq 1 ]]; then
            _larder_offer < <(compgen -c -- "$word")
        else
            _larder_offer_values FILE
        fi
    else
        IFS=' ' read -r -a names <<<"${operands[$command]}"
        [[ ${names[0]-} != *... ]] || given=0
        wanted=${names[given]-}
        _larder_offer_values "${wanted%...}"
    fi
    return 0
}

complete -F _larder larder
