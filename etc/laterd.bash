# Bash completion for laterd. Commands and options come from --help, and no daemon is contacted.
# shellcheck shell=bash

_laterd_choices() {
    local program=$1 command=$2 current=$3 previous=$4
    case $previous in
    --state | --if-state) echo scheduled running succeeded failed cancelled expired ;;
    --on-conflict) echo reject keep replace later earlier ;;
    --method) echo POST PUT PATCH DELETE OPTIONS GET HEAD ;;
    --order) echo asc desc ;;
    --missed) echo once skip ;;
    --overlap) echo skip allow replace ;;
    --pull | --ordered) echo true false ;;
    --date-order) echo dmy mdy ;;
    --log-level) echo debug info warn error ;;
    --log-format) echo text json ;;
    queues) [[ $current == -* ]] || echo list show set pause resume delete ;;
    schedules) [[ $current == -* ]] || echo list show set pause resume run delete ;;
    esac
    if [[ $current == -* ]]; then
        echo --help --version
        "$program" ${command:+"$command"} --help | sed -n 's/^  \(--[a-z0-9-]*\) .*/\1/p'
    elif [[ -z $command && $previous != --* ]]; then
        _laterd_commands "$program"
    fi
}

_laterd_commands() {
    "$1" --help | sed -n '/^Commands/,$s/^  \([a-z][a-z-]*\) .*/\1/p'
}

_laterd() {
    local program=${1/#\~\//$HOME/} current=$2 previous=$3 command='' commands word
    commands=$'\n'$(_laterd_commands "$program")$'\n'
    for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
        if [[ $commands == *$'\n'"$word"$'\n'* ]]; then
            command=$word
            break
        fi
    done
    # It takes no value, so what may follow it is what may follow the word before.
    if [[ $previous == --json ]]; then
        previous=${COMP_WORDS[COMP_CWORD - 2]}
    fi
    mapfile -t COMPREPLY < <(compgen -W \
        "$(_laterd_choices "$program" "$command" "$current" "$previous")" -- "$current")
}

complete -o default -F _laterd laterd
