#include "capture/backend.h"

#include "capture/kernel.h"
#include "capture/proc.h"
#include "capture/selfcheck.h"
#include "pagetrail.h"

#include <unistd.h>

/* In order of preference. */
static const struct backend_type *const types[] = { &backend_kmod, &backend_bpf };

bool backend_name_is_known(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(types); i++)
		if (!strcmp(name, types[i]->name))
			return true;
	return !strcmp(name, "auto");
}

static int open_checked(const struct backend_type *type, const struct backend_options *options,
			const struct prices *prices, struct backend **backend)
{
	int error;

	TRY(type->open(options, backend));
	(*backend)->type = type;
	(*backend)->options = *options;
	(*backend)->prices = *prices;
	error = backend_check(*backend);
	if (error < 0) {
		backend_close(*backend);
		*backend = NULL;
	}
	return error;
}

int backend_open(const struct backend_options *options, struct backend **backend)
{
	bool any = !options->name || !strcmp(options->name, "auto");
	struct prices prices;
	int error = -ENOENT;

	if (sysconf(_SC_PAGESIZE) != PAGE_BYTES)
		return fail(ENOTSUP, "recording needs a kernel with 4 KiB pages");
	TRY(kernel_check_proc());
	TRY(prices_measure(&prices));
	for (size_t i = 0; error < 0 && i < ARRAY_SIZE(types); i++) {
		if (!any && strcmp(options->name, types[i]->name) != 0)
			continue;
		/* A loaded module that cannot be used is worth a word, though eBPF may do. */
		if (error == -ENOTSUP)
			notice("%s", last_error());
		error = open_checked(types[i], options, &prices, backend);
	}
	return error;
}

void backend_close(struct backend *backend)
{
	if (backend)
		backend->type->close(backend);
}

void slice_reset(struct slice *slice)
{
	*slice = (struct slice){ .found = slice->found, .left_set = slice->left_set };
	reading_clear(&slice->found);
	slice->left_set.n = 0;
}

void slice_free(struct slice *slice)
{
	reading_free(&slice->found);
	free(slice->left_set.v);
}

uint64_t slice_bit_limit(const struct slice *slice, double bit_ns)
{
	return slice->allowance_ns == UNLIMITED
		       ? UNLIMITED
		       : 1 + (uint64_t)((double)slice->allowance_ns / bit_ns);
}
