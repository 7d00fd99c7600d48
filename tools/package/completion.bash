# shellcheck shell=bash
# Completion for pagetrail. Commands and options come from its own --help.

# _pagetrail_listed OPTION COMMAND... prints the list after "any of" or a colon in the option's help.
_pagetrail_listed() {
	"${@:2}" --help 2>/dev/null | tr -s ' \n' ' ' |
		sed -n -e "s/.* $1 [A-Z]* any of \(\([a-z0-9-]*, \)*\).*/\1/p" \
			-e "s/.* $1 [A-Z]* [^:]*: \(\([a-z0-9-]*, \)*[a-z0-9-]*\).*/\1/p" | tr -d ,
}

_pagetrail() {
	local word=${COMP_WORDS[COMP_CWORD]} command=("${COMP_WORDS[1]}") choices=
	[[ ${command[0]} == model ]] && command+=("${COMP_WORDS[2]-}")

	case ${COMP_WORDS[COMP_CWORD - 1]} in
	--backend) choices='auto kmod bpf' ;;
	--clear) choices='auto idle cold refs' ;;
	--by) choices='service process mapping' ;;
	--sample) choices='auto' ;;
	--order) choices='stride random linear' ;;
	--kind) choices='lru-stack a0 irm wf' ;;
	--policy | --to | --from)
		choices=$(_pagetrail_listed "${COMP_WORDS[COMP_CWORD - 1]}" "$1" "${command[@]}")
		;;
	--base) choices='10 16' ;;
	--unit) choices='byte page sector' ;;
	model) choices='fit generate' ;;
	esac
	if ((COMP_CWORD == 1)); then
		choices=$("$1" --help | sed -n 's/^  \([a-z]*\) .*/\1/p')
	elif [[ $word == -* ]]; then
		choices=$("$1" "${command[@]}" --help 2>/dev/null | sed -n 's/^  [-a-z, ]\{4\}\(--[a-z-]*\).*/\1/p')
	fi
	mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word" || true)
}

complete -o default -F _pagetrail pagetrail
