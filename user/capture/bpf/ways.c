#include "capture/bpf/harvest.h"

/* In order of preference. The last always works. */
static const struct clear_way *const ways[] = { &way_idle, &way_cold, &way_refs };

bool clear_way_is_known(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(ways); i++)
		if (!strcmp(name, ways[i]->name))
			return true;
	return !strcmp(name, "auto");
}

int choose_clear_way(struct bpf *bpf, const char *name)
{
	const char *obstacle = "it is not a way of clearing";

	bpf->is_forced = name && strcmp(name, "auto") != 0;
	for (size_t i = 0; obstacle && i < ARRAY_SIZE(ways); i++) {
		if (name && bpf->is_forced && strcmp(name, ways[i]->name) != 0)
			continue;
		bpf->way = ways[i];
		obstacle =
			ways[i]->obstacle ? ways[i]->obstacle(&bpf->kernel, bpf->is_forced) : NULL;
	}
	return obstacle ? fail(EPERM, "--clear %s: %s; use --clear auto", name, obstacle) : 0;
}
