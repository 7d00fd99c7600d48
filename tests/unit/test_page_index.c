/* Which mapping the report puts a page in. */
#include "report/page_index.h"

#include "support.h"

#define HEAP UINT64_C(1000)
#define GONE UINT64_C(9000)

static void add_snapshot(struct page_index *page_index, uint64_t heap_pages, const uint64_t *pages,
			 size_t count)
{
	const struct pagetrail_mapping heap = { .start = HEAP * DEFAULT_PAGE_SIZE,
						.end = (HEAP + heap_pages) * DEFAULT_PAGE_SIZE,
						.path = "[heap]",
						.build_id = "" };
	const struct pagetrail_space space = { .name = "", .mapping_count = 1, .mappings = &heap };
	struct pagetrail_process process = { .accessed = count };
	struct pagetrail_batch batch = {
		.pages = pages, .count = count, .process_count = 1, .processes = &process
	};

	assert_ok(space_new(&space, &process.space));
	assert_ok(page_index_add(page_index, &batch, NULL));
	space_release(process.space);
}

static void a_page_beyond_a_growing_heap_joins_it_and_one_never_mapped_does_not(void **state)
{
	struct trace_header header = header_new("test");
	struct page_index page_index = { .header = &header };

	(void)state;
	header.has_processes = true;
	add_snapshot(&page_index, 1, (uint64_t[]){ HEAP, HEAP + 1, HEAP + 2, GONE }, 4);
	add_snapshot(&page_index, 3, (uint64_t[]){ HEAP }, 1);
	assert_ok(page_index_finish(&page_index, &(struct trace_totals){ 0 }));

	assert_int_equal(page_index.areas.n, 2);
	assert_string_equal(page_index.areas.v[0].name, "[heap]");
	assert_int_equal(page_index.areas.v[0].pages, 3);
	assert_int_equal(page_index.areas.v[0].end, HEAP + 3);
	assert_int_equal(page_index.areas.v[1].first, GONE);
	assert_int_equal(page_index.areas.v[1].pages, 1);
	page_index_free(&page_index);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(
			a_page_beyond_a_growing_heap_joins_it_and_one_never_mapped_does_not),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
