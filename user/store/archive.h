/* One output of a recorder: a file, a pipe or a rotating directory, with or without SAD. */
#ifndef STORE_ARCHIVE_H
#define STORE_ARCHIVE_H

#include "base/outfile.h"
#include "store/sad_size.h"
#include "store/segment_directory.h"
#include "store/taken_snapshot.h"

#define SAD_AUTO UINT64_MAX

/* Zero means none, throughout. */
struct archive_options {
	const char *path;
	const char *cgroup; /* to mark a directory with */
	bool replace;
	uint64_t sad; /* K, or SAD_AUTO */
	uint64_t checkpoint_ns;
	uint64_t rotate_ns, rotate_bytes;
	uint64_t retain_ns, retain_bytes;
};

struct sad_figures {
	uint64_t largest_k;	   /* of any segment; 0 until one is known */
	uint64_t references, kept; /* that went in, and that have come out */
	bool is_outgrown;	   /* the workload has outgrown an automatic K that cannot change */
};

struct archive {
	struct archive_options options;
	/* its first_* follow the snapshots, ready for the next segment */
	struct trace_header header;
	struct segment_directory directory; /* its path is set if this is a directory */
	struct outfile *file;
	struct sink *writer, *sad;
	bool segment_has_data;
	bool is_too_large_for_disk; /* the open segment, which must end so that it can be deleted */
	uint64_t k;		    /* of the open segment; 0 for none, or until it is chosen */
	struct sad_size sad_size;
	struct sad_figures sad_figures;	  /* `kept` is of closed segments */
	VEC(struct taken_snapshot) early; /* held until K is chosen */
	uint64_t segment_start_ns, checkpoint_at_ns;
	uint64_t closed_bytes, held_bytes;
	struct u64s keys;
};

/* Checks the output and reserves it, but shows nothing yet. It may advance archive->header. */
int archive_open(struct archive *archive, const struct archive_options *options,
		 const struct trace_header *header);
/* Writes the header, and gives the file its name. */
int archive_begin(struct archive *archive);
int archive_put(struct archive *archive, struct taken_snapshot *taken);
/* Makes durable whatever has been decided. */
int archive_sync(struct archive *archive);
int archive_finish(struct archive *archive);
/* Written by this recorder, deleted segments included. */
uint64_t archive_bytes(const struct archive *archive);
struct sad_figures archive_sad_figures(const struct archive *archive);
void archive_close(struct archive *archive);

#endif
