#include "capture/watched.h"

#include "capture/proc.h"
#include "capture/reading.h"
#include "trace/space.h"

static bool is_current(const struct watched *watched, struct sample_rule rule,
		       const struct pagetrail_space *space, const struct pageset *tables)
{
	return watched->rule.one_in == rule.one_in && watched->space == space &&
	       pageset_equal(&watched->tables, tables);
}

static int list_pages(struct watched *watched)
{
	const struct pagetrail_space *space = watched->space;
	struct run_iterator run = { .set = &watched->tables };
	size_t first_mapping = 0;

	watched->pages.n = 0;
	while (pageset_next_run(&run)) {
		uint64_t first = run.first * TABLE_PAGES, end = first + run.count * TABLE_PAGES;

		while (first_mapping < space->mapping_count &&
		       space->mappings[first_mapping].end >> PAGE_SHIFT <= first)
			first_mapping++;
		for (size_t i = first_mapping;
		     i < space->mapping_count && space->mappings[i].start >> PAGE_SHIFT < end; i++)
			TRY(sample_list(watched->rule, space, i,
					MAX(first, space->mappings[i].start >> PAGE_SHIFT),
					MIN(end, space->mappings[i].end >> PAGE_SHIFT),
					&watched->pages));
	}
	return 0;
}

int watched_update(struct watched *watched, struct sample_rule rule,
		   const struct pagetrail_space *space, const struct pageset *tables)
{
	if (is_current(watched, rule, space, tables))
		return 0;
	TRY(pageset_copy(&watched->tables, tables));
	space_hold(space);
	space_release(watched->space);
	watched->space = space;
	watched->rule = rule;
	return list_pages(watched);
}

void watched_free(struct watched *watched)
{
	space_release(watched->space);
	free(watched->pages.v);
	free(watched->tables.v);
	*watched = (struct watched){ 0 };
}
