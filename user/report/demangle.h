/* C++ names as their source has them. */
#ifndef REPORT_DEMANGLE_H
#define REPORT_DEMANGLE_H

/* The caller frees the result. NULL if the name is not mangled, or libstdc++ is not installed. */
char *demangle(const char *name);

#endif
