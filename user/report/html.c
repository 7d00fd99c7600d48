/* The web page: its fixed parts, built into the program, around the report as inert JSON. */
#include "report/report.h"

/* The assembler looks for the files along the include path. */
#define EMBED(name, ...)                                                                  \
	__asm__(".pushsection .rodata\n" #name ":\n" __VA_ARGS__ ".byte 0\n.popsection"); \
	extern const char name[] __attribute__((visibility("hidden")))
#define PART(file) ".incbin \"report/page/" file "\"\n"

EMBED(page_head, PART("head.html") PART("style.css") PART("body.html"));
EMBED(page_script, PART("common.js") PART("table.js") PART("chart.js") PART("heatmap.js")
			   PART("offload.js") PART("main.js"));

static int write_text(struct outfile *file, const char *text)
{
	return outfile_write(file, text, strlen(text));
}

/* Only "<" can end a script element or open a comment in it. JSON has it only in strings. */
static int write_inert(struct outfile *file, const char *json)
{
	for (const char *bracket; (bracket = strchr(json, '<')); json = bracket + 1) {
		TRY(outfile_write(file, json, bracket - json));
		TRY(write_text(file, "\\u003c"));
	}
	return write_text(file, json);
}

static int write_page(struct outfile *file, const char *json)
{
	TRY(write_text(file, page_head));
	TRY(write_text(file, "<script id=\"data\" type=\"application/json\">"));
	TRY(write_inert(file, json));
	TRY(write_text(file, "</script>\n<script>\n\"use strict\";\n"));
	TRY(write_text(file, page_script));
	return write_text(file, "</script>\n</body>\n</html>\n");
}

int report_write_html(const json_t *report, struct outfile *file)
{
	char *json = json_dumps(report, JSON_COMPACT | JSON_REAL_PRECISION(6));
	int error = json ? write_page(file, json) : fail_memory();

	free(json);
	return error;
}
