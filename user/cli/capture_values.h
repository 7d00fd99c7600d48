/* The values of the options that record and top share, by the type of their target. */
#ifndef CLI_CAPTURE_VALUES_H
#define CLI_CAPTURE_VALUES_H

#define INTERVAL_MIN (100 * MICROSECOND)

int option_pids(const char *text, void *target);	   /* struct u64s */
int option_backend(const char *text, void *target);	   /* const char * */
int option_clear(const char *text, void *target);	   /* const char * */
int option_sample_or_auto(const char *text, void *target); /* uint64_t */
int option_percent(const char *text, void *target);	   /* double, as a fraction */

#endif
