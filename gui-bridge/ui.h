/* Shorthand for GTK's widgets. Each is made visible, and none reads markup. Only a parameter that
 * is called `mnemonic` reads underscores, so it must be our own words. */
#pragma once

#include <gtk/gtk.h>
#include <stdbool.h>

enum {
    UI_GAP_SMALL = 6,
    UI_GAP = 12,
    UI_GAP_LARGE = 24
};

/* These return the widget that they are given. The styles are in theme.c. */
GtkWidget *ui_shown(GtkWidget *widget);
GtkWidget *ui_styled(GtkWidget *widget, const char *style);
/* It takes the spare width. */
GtkWidget *ui_wide(GtkWidget *widget);
/* What a screen reader calls it. */
GtkWidget *ui_called(GtkWidget *widget, const char *name);

/* A paragraph that wraps. `style` may be NULL. */
GtkWidget *ui_text(const char *text, const char *style);
/* One line, shortened in the middle if need be. */
GtkWidget *ui_line(const char *text, const char *style);
/* A code, which can be selected. */
GtkWidget *ui_code(const char *text);
/* Hides the label while `text` is NULL or empty. */
void ui_set_text(GtkWidget *label, const char *text);
GtkWidget *ui_icon(const char *name, int pixels);

/* `clicked` takes `data` as its only argument. */
GtkWidget *ui_button(const char *mnemonic, GCallback clicked, void *data);
GtkWidget *ui_action_button(const char *mnemonic, const char *action);
/* A control with its label in front. */
GtkWidget *ui_field(const char *mnemonic, GtkWidget *control);
GtkWidget *ui_expander(const char *mnemonic, GtkWidget *child);

/* A choice of whole GiB. */
GtkWidget *ui_space(void);
GtkWidget *ui_space_field(const char *mnemonic, GtkWidget *space);
gint64 ui_space_bytes(GtkWidget *space);
void ui_set_space(GtkWidget *space, gint64 bytes);

/* Without a total, the bar just moves. */
void ui_set_progress(GtkWidget *bar, gint64 done, gint64 total);

/* The children end with NULL. */
G_GNUC_NULL_TERMINATED GtkWidget *ui_row(int gap, ...);
G_GNUC_NULL_TERMINATED GtkWidget *ui_column(int gap, ...);
/* `title` may be NULL. */
GtkWidget *ui_card(const char *title, GtkWidget *child);
GtkWidget *ui_titled(const char *title, const char *lead, GtkWidget *child);
/* A whole page, with everything in the middle. */
GtkWidget *ui_splash(const char *icon, const char *title, GtkWidget *label, GtkWidget *buttons);
/* A list in a frame, which scrolls. */
GtkWidget *ui_scroller(GtkWidget *child, int height);
/* Gives it margins, and scrolls if the window is too small. */
GtkWidget *ui_page(GtkWidget *child);
/* Modal and hidden, with Cancel and a button for GTK_RESPONSE_ACCEPT. Closing only hides it. */
GtkWidget *ui_dialog(const char *title, const char *mnemonic, GtkWidget *child);
/* Shows such a dialog once, with Cancel as the default. */
void ui_confirm(GtkWidget *near, const char *title, const char *mnemonic, GtkWidget *child,
                void (*agreed)(void *data), void *data);
void ui_focus_first(GtkWidget *container);
void ui_empty(GtkWidget *container);

/* Frees `data` with `release` when `widget` goes. Returns `widget`. */
GtkWidget *ui_owning(GtkWidget *widget, void *data, GDestroyNotify release);
void *ui_owned(GtkWidget *widget);
void ui_copy(GtkWidget *near, const char *text);
GtkWindow *ui_window_of(GtkWidget *widget);
