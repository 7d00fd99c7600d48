#include "report/symbols.h"

#include <fcntl.h>
#include <gelf.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

static void close_file(struct elf_file *file)
{
	if (file->elf) {
		elf_end(file->elf);
		close(file->fd);
	}
	file->elf = NULL;
}

static bool try_file(struct symbols *symbols, struct elf_file *file, const char *prefix,
		     const char *path, const char *build_id)
{
	char whole[PATH_MAX];

	snprintf(whole, sizeof(whole), "%s%s", prefix, path);
	file->fd = open_regular_file(AT_FDCWD, whole);
	if (file->fd < 0)
		return false;
	file->elf = elf_open(file->fd);
	if (!file->elf)
		close(file->fd);
	if (!strcmp(elf_build_id(file->elf).hex, build_id))
		return true;
	close_file(file);
	if (file == symbols->files)
		symbols->problem = "the file's build id has changed";
	return false;
}

static int read_sections(struct symbols *symbols, Elf *elf)
{
	size_t names;
	GElf_Shdr header;

	if (elf_getshdrstrndx(elf, &names) < 0)
		return 0;
	for (Elf_Scn *section = NULL;
	     (section = elf_nextscn(elf, section)) && gelf_getshdr(section, &header);) {
		const char *name = elf_strptr(elf, names, header.sh_name);

		if (name && (header.sh_flags & SHF_ALLOC) && header.sh_type != SHT_NOBITS &&
		    header.sh_size && header.sh_size < 64 * GIB)
			TRY(vec_push(&symbols->sections,
				     (struct file_range){ name, header.sh_offset, header.sh_size,
							  header.sh_addr }));
	}
	return 0;
}

/* Goes by address, since a debugging file keeps no offsets. */
static int add_symbol(struct symbols *symbols, const char *name, const GElf_Sym *symbol)
{
	int type = GELF_ST_TYPE(symbol->st_info);

	if (!name || !*name || !symbol->st_size || symbol->st_shndx == SHN_UNDEF ||
	    (type != STT_FUNC && type != STT_OBJECT && type != STT_GNU_IFUNC))
		return 0;
	/* An address below the section wraps round to a huge difference, so one test serves. */
	vec_for_each(section, &symbols->sections)
		if (symbol->st_value - section->address < section->size)
			return vec_push(&symbols->symbols,
					(struct file_range){ name,
							     symbol->st_value - section->address +
								     section->offset,
							     symbol->st_size, symbol->st_value });
	return 0;
}

static int read_symbols(struct symbols *symbols, Elf *elf, unsigned table_type)
{
	GElf_Shdr header;
	GElf_Sym symbol;

	if (symbols->symbols.n || !elf)
		return 0;
	for (Elf_Scn *section = NULL;
	     (section = elf_nextscn(elf, section)) && gelf_getshdr(section, &header);) {
		Elf_Data *table = header.sh_type == table_type ? elf_getdata(section, NULL) : NULL;

		for (int i = 0; table && gelf_getsym(table, i, &symbol); i++)
			TRY(add_symbol(symbols, elf_strptr(elf, header.sh_link, symbol.st_name),
				       &symbol));
	}
	return 0;
}

/* The path of a file mapped under chroot starts with the process's own root. */
static const char *within_root(const char *process_root, const char *path)
{
	char root[PATH_MAX];
	ssize_t length = readlink(process_root, root, sizeof(root));

	return length > 1 && !strncmp(path, root, length) && path[length] == '/' ? path + length
										 : path;
}

/* The name that .gnu_debuglink gives the debugging file, or NULL. */
static const char *debug_link(Elf *elf)
{
	size_t names;
	GElf_Shdr header;

	if (elf_getshdrstrndx(elf, &names) < 0)
		return NULL;
	for (Elf_Scn *section = NULL;
	     (section = elf_nextscn(elf, section)) && gelf_getshdr(section, &header);) {
		const char *name = elf_strptr(elf, names, header.sh_name);
		Elf_Data *data =
			name && !strcmp(name, ".gnu_debuglink") ? elf_getdata(section, NULL) : NULL;

		if (data && data->d_buf && memchr(data->d_buf, 0, data->d_size))
			return data->d_buf;
	}
	return NULL;
}

/* It looks where gdb does: by build id, and then by the link, starting beside the binary. */
static bool find_debug_file(struct symbols *symbols, const char *root, const char *path,
			    const char *build_id)
{
	static const struct {
		const char *before, *after; /* the binary's directory */
	} places[] = { { "", "" }, { "", "/.debug" }, { "/usr/lib/debug", "" } };
	const char *link = debug_link(symbols->files[0].elf), *slash = strrchr(path, '/');
	struct elf_file *debug = &symbols->files[1];
	char candidate[PATH_MAX];

	snprintf(candidate, sizeof(candidate), "/usr/lib/debug/.build-id/%.2s/%.200s.debug",
		 build_id, build_id + 2);
	if (try_file(symbols, debug, root, candidate, build_id))
		return true;
	for (size_t i = 0; link && slash && i < ARRAY_SIZE(places); i++) {
		snprintf(candidate, sizeof(candidate), "%s%.*s%s/%s", places[i].before,
			 (int)(slash - path), path, places[i].after, link);
		if (strcmp(candidate, path) != 0 &&
		    try_file(symbols, debug, root, candidate, build_id))
			return true;
	}
	return false;
}

int symbols_load(struct symbols *symbols, const char *path, const char *build_id, uint32_t pid,
		 const char *root)
{
	struct elf_file *binary = &symbols->files[0], *debug = &symbols->files[1];
	char process_root[32];

	*symbols = (struct symbols){ .problem = "the file is missing" };
	snprintf(process_root, sizeof(process_root), "/proc/%u/root", pid);
	if (!(root && try_file(symbols, binary, root, path, build_id)) &&
	    !try_file(symbols, binary, "", path, build_id) &&
	    !try_file(symbols, binary, process_root, within_root(process_root, path), build_id))
		return 0;
	if (!(root && find_debug_file(symbols, root, path, build_id)) &&
	    !find_debug_file(symbols, "", path, build_id))
		find_debug_file(symbols, process_root, within_root(process_root, path), build_id);
	TRY(read_sections(symbols, binary->elf));
	TRY(read_symbols(symbols, binary->elf, SHT_SYMTAB));
	TRY(read_symbols(symbols, debug->elf, SHT_SYMTAB));
	symbols->problem =
		symbols->symbols.n ? NULL : "stripped, so only exported symbols are named";
	return read_symbols(symbols, binary->elf, SHT_DYNSYM);
}

void symbols_free(struct symbols *symbols)
{
	close_file(&symbols->files[0]);
	close_file(&symbols->files[1]);
	free(symbols->sections.v);
	free(symbols->symbols.v);
}
