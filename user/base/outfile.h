/* An output file that has no name until it is published, so a failure leaves nothing behind. */
#ifndef BASE_OUTFILE_H
#define BASE_OUTFILE_H

#include "base/base.h"

#include <stdio.h>

struct outfile {
	char *path;
	char *temporary; /* set where the file system has no unnamed files */
	int fd;
	bool replace;
	bool is_stream; /* standard output, a device or a pipe */
	bool published;
	uint64_t size;
};

/*
 * "-" is standard output. A new file has mode 0600 and, under sudo, belongs to
 * the invoking user. An existing one is refused unless `replace` is set.
 */
int outfile_open(const char *path, bool replace, struct outfile **file);
int outfile_write(struct outfile *file, const void *bytes, size_t count);
/* Gives the file its name. Writing may go on afterwards. */
int outfile_publish(struct outfile *file);
int outfile_sync(struct outfile *file);
void outfile_close(struct outfile *file);

/* Writes whatever `print` prints. */
int outfile_print(struct outfile *file, void (*print)(FILE *out, const void *subject),
		  const void *subject);
int write_all(int fd, const void *bytes, size_t count);
void give_to_invoking_user(int fd);
/* Returns the descriptor of an unnamed file in $TMPDIR or /var/tmp. */
int open_scratch_file(void);

#endif
