# shellcheck shell=bash
# Completion for pagetrail. Commands and options come from its own --help.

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
	--policy) choices='lru opt fifo clock clock0 segq linux ws sws pff' ;;
	--to) choices='hex decimal csv oracle rw din ptrail' ;;
	--from) choices='ptrail oracle csv hex decimal rw din lackey ucsd perf' ;;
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
