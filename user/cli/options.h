/* Command lines, described by tables that also give the help text. */
#ifndef CLI_OPTIONS_H
#define CLI_OPTIONS_H

#include "base/base.h"

struct option_spec {
	const char *name;
	char letter;
	/* Its name in the help; NULL for a switch, which without `parse` sets a bool. */
	const char *value;
	int (*parse)(const char *text, void *target);
	size_t offset; /* of the target, in the command's own structure */
	const char *help;
	/* Optional: writes the values that it takes, with which the help then ends. */
	void (*list_values)(char *text, size_t size);
};

struct syntax {
	const char *name, *usage, *about, *examples;
	const struct option_spec *options; /* ends with an empty one */
	const char *operands[2];	   /* the names of those required */
	bool takes_command;		   /* the first operand starts a command line of its own */
};

/*
 * Fills `arguments`, and `trace` if the command reads one. Returns the operands.
 * It exits after --help, or on misuse.
 */
char **parse_command_line(int argc, char **argv, const struct syntax *syntax, void *arguments,
			  void *trace);
PRINTF(2, 3) _Noreturn void misuse(const struct syntax *syntax, const char *format, ...);

/* Parsers, by the type of their target. */
int option_text(const char *text, void *target);     /* const char * */
int option_count(const char *text, void *target);    /* uint64_t */
int option_positive(const char *text, void *target); /* uint64_t */
int option_duration(const char *text, void *target); /* uint64_t, above 0 */
int option_bytes(const char *text, void *target);    /* uint64_t, above 0 */
int option_real(const char *text, void *target);     /* double */
int option_threads(const char *text, void *target);  /* unsigned */
int option_order(const char *text, void *target);    /* enum order */
int option_sample(const char *text, void *target);   /* uint64_t */
int option_pid(const char *text, void *target);	     /* uint32_t */
int option_start(const char *text, void *target);    /* struct pagetrail_options */
int option_end(const char *text, void *target);	     /* struct pagetrail_options */

extern const char start_help[];

#define OPTION(type, member, name, letter, value, parse, help)           \
	{                                                                \
		name, letter, value, parse, offsetof(type, member), help \
	}
#define OPTION_FORCE(type, member) \
	OPTION(type, member, "force", 'f', NULL, NULL, "replace an existing output")
#define OPTION_THREADS(type, member)                              \
	OPTION(type, member, "threads", 'j', "N", option_threads, \
	       "use N threads (default: one for each CPU)")

#endif
