/* What the commands share. Only this directory prints or exits. */
#ifndef CLI_CLI_H
#define CLI_CLI_H

#include "base/json.h"
#include "base/units.h"
#include "cli/options.h"
#include "formats/rewind.h"

enum {
	EXIT_MISUSE = 2
};

/* Each returns the exit status. argv[0] is the command's name. */
int command_record(int argc, char **argv);
int command_top(int argc, char **argv);
int command_doctor(int argc, char **argv);
int command_info(int argc, char **argv);
int command_export(int argc, char **argv);
int command_reduce(int argc, char **argv);
int command_sim(int argc, char **argv);
int command_compare(int argc, char **argv);
int command_report(int argc, char **argv);
int command_model(int argc, char **argv);
int command_replay(int argc, char **argv);

/* A line on standard error, with anything unprintable escaped. */
PRINTF(1, 2) void say(const char *format, ...);
/* As say(), but only once however often the trace is read. */
void warn_once(const char *message);
/* A line that the next output replaces; only on a terminal. */
PRINTF(1, 2) void show_status(const char *format, ...);
void clear_status(void);
/* Prints the last error if there was one, and returns the exit status. */
int conclude(int error);

/* The terminal's columns, or COLUMNS; 0 for a pipe or a file. */
unsigned terminal_width(int fd);
int print_json(const json_t *json);
/* Prints [label, text] pairs, then notes. */
void print_facts(const json_t *facts, const json_t *notes, unsigned width);
/* Prints `text` after `lead`, wrapped to the width, if that is not 0. */
void print_wrapped(const char *lead, const char *text, unsigned width);

/* The options of every command that reads a trace. They fill a struct pagetrail_options. */
extern const struct option_spec trace_options[];

#endif
