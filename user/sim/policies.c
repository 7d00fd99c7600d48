#include "sim/policy.h"

#include <strings.h>

const struct policy *const policies[] = {
	&policy_lru,   &policy_opt, &policy_fifo, &policy_clock, &policy_clock0, &policy_segq,
	&policy_linux, &policy_ws,  &policy_sws,  &policy_pff,	 NULL,
};

int policy_find(const char *name, const struct policy **policy)
{
	for (size_t i = 0; policies[i]; i++) {
		*policy = policies[i];
		if (!strcasecmp(name, policies[i]->name))
			return 0;
	}
	return fail(EINVAL, "'%s' is not a policy; pagetrail sim --help lists them", name);
}
