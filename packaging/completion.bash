# Completion of ringside for bash. Commands and options are read from the program's --help.
# shellcheck shell=bash

_ringside() {
  local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]}
  local program=${1/#\~\//$HOME/} commands=() word help choices
  for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    [[ $word =~ ^[a-z]+$ ]] || break
    commands+=("$word")
  done
  help=$("$program" "${commands[@]}" --help 2>/dev/null) || return

  if [[ $current == -* ]]; then
    choices=$(sed -nE 's/^ +(-[a-z], *)?(--[a-z-]+).*/\2/p' <<<"$help")
  elif [[ $previous != -* ]]; then
    choices=$(sed -nE '/^Subcommands:/I,/^$/ s/^  ([a-z]+).*/\1/p' <<<"$help")
  fi
  # With no match, bash offers file names.
  mapfile -t COMPREPLY < <(compgen -W "${choices-}" -- "$current")
}

complete -o default -F _ringside ringside
