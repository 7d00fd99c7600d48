/* top's table on a terminal. */
#ifndef CLI_TOP_SCREEN_H
#define CLI_TOP_SCREEN_H

#include "cli/top/lines.h"

/* Returns false if the terminal is of a kind that cannot be drawn on. */
bool screen_open(void);
int screen_draw(struct top_view *view, struct top_state *state, const char *message);
/* Acts on the keys that are waiting. Returns false if one of them says to quit. */
bool screen_read_keys(struct top_view *view, const struct top_state *state);
void screen_follow_size(void);
/* Gives the terminal back until the next drawing. */
void screen_leave(void);
void screen_close(void);
/* Gives it back from any thread, or from a signal handler. It does nothing unless it is open. */
void screen_restore_at_once(void);

#endif
