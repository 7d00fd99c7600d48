#include "report/demangle.h"

#include <dlfcn.h>
#include <stdbool.h>
#include <string.h>

/* The Itanium C++ ABI's __cxa_demangle(). */
typedef char *demangler(const char *name, char *buffer, size_t *length, int *status);

/* The library is loaded only here, so that a recorder does not carry it. */
static demangler *find_demangler(void)
{
	static demangler *function;
	static bool was_sought;

	if (!was_sought) {
		void *library = dlopen("libstdc++.so.6", RTLD_LAZY);

		function = library ? (demangler *)dlsym(library, "__cxa_demangle") : NULL;
		was_sought = true;
	}
	return function;
}

/* Without the prefix, a name such as "i" would be read as that of a type. */
char *demangle(const char *name)
{
	demangler *function = !strncmp(name, "_Z", 2) ? find_demangler() : NULL;
	int status;

	return function ? function(name, NULL, NULL, &status) : NULL;
}
