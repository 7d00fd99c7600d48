/* What can be learnt of the file behind a mapping, without waiting for any traced process. */
#ifndef CAPTURE_MAPPED_FILE_H
#define CAPTURE_MAPPED_FILE_H

#include "base/build_id.h"
#include "capture/proc.h"
#include "pagetrail.h"

/* Set the first two members of a zeroed structure, and free mounts.v afterwards. */
struct file_finder {
	int directory;	 /* /proc/PID */
	bool is_stopped; /* the targets are, and one of them may be what serves a file */
	struct text mounts;
};

/* The kernel's own mount for shared memory, which is in no list of mounts. */
uint64_t shared_memory_device(void);
bool file_is_in_memory(struct file_finder *finder, uint64_t device);
bool file_is_hugetlb(struct file_finder *finder, const struct pagetrail_mapping *mapping,
		     const struct pagetrail_object *object);
/* Empty for a mapping that does not show it. */
struct build_id file_build_id(struct file_finder *finder, const struct pagetrail_mapping *mapping,
			      const struct pagetrail_object *object);

#endif
