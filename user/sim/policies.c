#include "sim/policy.h"

#include <strings.h>

#define POLICY_ADDRESS(name) &policy_##name,

const struct policy *const policies[] = { FOR_EACH_POLICY(POLICY_ADDRESS) NULL };

int policy_find(const char *name, const struct policy **policy)
{
	for (size_t i = 0; policies[i]; i++) {
		*policy = policies[i];
		if (!strcasecmp(name, policies[i]->name))
			return 0;
	}
	return fail(EINVAL, "'%s' is not a policy; pagetrail sim --help lists them", name);
}
