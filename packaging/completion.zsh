#compdef ringside
# Completion of ringside for zsh. Commands and options are read from the program's --help.

local word help
local -a subcommands choices
for word in "${(@)words[2,CURRENT-1]}"; do
  [[ $word =~ '^[a-z]+$' ]] || break
  subcommands+=($word)
done
help=$(${~words[1]} $subcommands --help 2>/dev/null)

if [[ $words[CURRENT] == -* ]]; then
  choices=($(sed -nE 's/^ +(-[a-z], *)?(--[a-z-]+).*/\2/p' <<<$help))
elif [[ $words[CURRENT-1] != -* ]]; then
  choices=($(sed -nE '/^Subcommands:/I,/^$/ s/^  ([a-z]+).*/\1/p' <<<$help))
fi
if (($#choices)); then compadd -- $choices; else _files; fi
