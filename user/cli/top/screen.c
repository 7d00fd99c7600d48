#include "cli/top/screen.h"

#include "base/text.h"

#include <curses.h>
#include <locale.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#define KEYS_HELP "q quit  s/p/m services/processes/mappings  </> sort  arrows scroll"
#define SIDEWAYS_STEP 16

static SCREEN *screen;
static size_t first_row, first_character;

/* All that a signal handler needs, since it cannot call curses. */
static volatile sig_atomic_t is_taken;
static struct termios original_modes;
static char leaving_text[256];

void screen_restore_at_once(void)
{
	if (!is_taken)
		return;
	tcsetattr(STDOUT_FILENO, TCSANOW, &original_modes);
	is_taken = write(STDOUT_FILENO, leaving_text, strlen(leaving_text)) < 0;
}

/* The handler is reset as it is entered, so the signal then has its usual effect. */
static void restore_and_die(int number)
{
	screen_restore_at_once();
	raise(number);
}

/* The recorder takes the first three, and the display the next two. The rest end nothing. */
static void catch_fatal_signals(void)
{
	static const int others[] = { SIGINT,  SIGTERM, SIGHUP,	 SIGTSTP, SIGWINCH,
				      SIGCONT, SIGTTIN, SIGTTOU, SIGCHLD, SIGURG };
	struct sigaction action = { .sa_handler = restore_and_die, .sa_flags = SA_RESETHAND }, old;

	for (int number = 1; number < NSIG; number++) {
		bool is_fatal = sigaction(number, NULL, &old) == 0 && old.sa_handler == SIG_DFL;

		for (size_t i = 0; i < ARRAY_SIZE(others); i++)
			is_fatal &= number != others[i];
		if (is_fatal)
			sigaction(number, &action, NULL);
	}
}

static const char *capability(const char *name)
{
	const char *text = tigetstr(name);

	return text && (intptr_t)text != -1 ? text : "";
}

bool screen_open(void)
{
	setlocale(LC_CTYPE, "");
	if (tcgetattr(STDOUT_FILENO, &original_modes) < 0)
		return false;
	screen = newterm(NULL, stdout, stdin);
	if (screen && !*capability("cup"))
		screen_close();
	if (!screen)
		return false;
	snprintf(leaving_text, sizeof(leaving_text), "%s%s%s%s", capability("sgr0"),
		 capability("rmkx"), capability("cnorm"), capability("rmcup"));
	catch_fatal_signals();
	is_taken = true;
	cbreak();
	noecho();
	keypad(stdscr, true);
	nodelay(stdscr, true);
	set_escdelay(50);
	curs_set(0);
	return true;
}

/* What does not fit runs on to the next row, which is cleared before it is drawn. */
static void draw_line(int row, const char *text, size_t skipped, attr_t look)
{
	move(row, 0);
	clrtobot();
	attrset(look);
	addstr(text + text_prefix(text, skipped));
	if (look == A_REVERSE && getcury(stdscr) == row)
		hline(' ' | A_REVERSE, COLS);
}

int screen_draw(struct top_view *view, struct top_state *state, const char *message)
{
	size_t room = subtract_or_zero(LINES, TOP_HEADING_LINES + 1), rows;

	TRY(top_view_update(view, state, first_row + room));
	rows = view->lines.n - TOP_HEADING_LINES;
	first_row = MIN(first_row, subtract_or_zero(rows, room));
	is_taken = true;
	erase();
	draw_line(0, view->lines.v[0].text, 0, A_NORMAL);
	if (LINES > 1)
		draw_line(1, view->lines.v[1].text, first_character, A_REVERSE);
	for (size_t i = 0; i < room && first_row + i < rows; i++) {
		const struct top_line *line = &view->lines.v[TOP_HEADING_LINES + first_row + i];

		draw_line(TOP_HEADING_LINES + (int)i, line->text, first_character,
			  line->level < view->level && !line->level ? A_BOLD : A_NORMAL);
	}
	if (LINES > TOP_HEADING_LINES) {
		draw_line(TOP_HEADING_LINES + (int)MIN(room, rows - first_row), "", 0, A_NORMAL);
		draw_line(LINES - 1, *message ? clean_text(message).text : KEYS_HELP, 0, A_NORMAL);
	}
	refresh();
	return 0;
}

static void sort_by_neighbour(struct top_view *view, const struct top_state *state, size_t step)
{
	do
		view->sorted_by = (view->sorted_by + step) % TOP_COLUMNS;
	while (view->sorted_by >= COLUMN_WINDOWS + state->windows.count &&
	       view->sorted_by != COLUMN_COLD);
}

static void scroll_by_key(int key)
{
	size_t step = key == KEY_UP || key == KEY_DOWN ? 1 : MAX(LINES - TOP_HEADING_LINES - 1, 1);

	if (key == KEY_UP || key == KEY_PPAGE)
		first_row = subtract_or_zero(first_row, step);
	else if (key == KEY_DOWN || key == KEY_NPAGE || key == ' ')
		first_row += step;
	else if (key == KEY_LEFT)
		first_character = subtract_or_zero(first_character, SIDEWAYS_STEP);
	else if (key == KEY_RIGHT)
		first_character += SIDEWAYS_STEP;
	else if (key == KEY_HOME)
		first_row = first_character = 0;
	else if (key == KEY_END)
		first_row = INT32_MAX;
}

bool screen_read_keys(struct top_view *view, const struct top_state *state)
{
	for (int key; (key = getch()) != ERR;) {
		if (key == 'q' || key == 'Q')
			return false;
		if (key == 's' || key == 'p' || key == 'm') {
			view->level = key == 's'   ? BY_SERVICE
				      : key == 'p' ? BY_PROCESS
						   : BY_MAPPING;
			first_row = 0;
		} else if (key == '<' || key == '>') {
			sort_by_neighbour(view, state, key == '>' ? 1 : TOP_COLUMNS - 1);
		} else {
			scroll_by_key(key);
		}
	}
	return true;
}

void screen_follow_size(void)
{
	struct winsize size;

	if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_row && size.ws_col)
		resizeterm(size.ws_row, size.ws_col);
	clearok(curscr, true);
}

void screen_leave(void)
{
	endwin();
	is_taken = false;
}

void screen_close(void)
{
	if (!screen)
		return;
	screen_leave();
	delscreen(screen);
	screen = NULL;
}
