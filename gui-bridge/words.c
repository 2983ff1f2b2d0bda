/* Formatting for the user's language. */
#include "gui-bridge/words.h"

enum {
    MINUTE_SECONDS = 60,
    HOUR_SECONDS = 60 * MINUTE_SECONDS,
    DAY_SECONDS = 24 * HOUR_SECONDS,
    REPLACEMENT_CHARACTER = 0xfffd
};

static bool is_disruptive(gunichar letter)
{
    bool is_break_or_override = letter >= 0x2028 && letter <= 0x202e;
    bool is_isolate = letter >= 0x2066 && letter <= 0x2069;

    return g_unichar_iscntrl(letter) || is_break_or_override || is_isolate;
}

char *words_name(const char *name)
{
    g_autofree char *valid = g_utf8_make_valid(name, -1);
    GString *shown = g_string_new(NULL);

    for (const char *at = valid; *at; at = g_utf8_next_char(at)) {
        gunichar letter = g_utf8_get_char(at);

        g_string_append_unichar(shown, is_disruptive(letter) ? REPLACEMENT_CHARACTER : letter);
    }
    return g_string_free(shown, FALSE);
}

char *words_path(const char *path)
{
    const char *home = g_get_home_dir();
    const char *rest = g_str_has_prefix(path, home) ? path + strlen(home) : NULL;

    if (rest && !*rest)
        return g_strdup(_("Home folder"));
    return words_name(rest && *rest == '/' ? rest + 1 : path);
}

char *words_size(gint64 bytes)
{
    return g_format_size_full((guint64)MAX(bytes, 0), G_FORMAT_SIZE_IEC_UNITS);
}

bool words_is_same_day(GDateTime *a, GDateTime *b)
{
    return g_date_time_get_year(a) == g_date_time_get_year(b) &&
           g_date_time_get_day_of_year(a) == g_date_time_get_day_of_year(b);
}

char *words_moment(gint64 seconds)
{
    g_autoptr(GDateTime) then = g_date_time_new_from_unix_local(seconds);
    g_autoptr(GDateTime) now = g_date_time_new_now_local();
    g_autoptr(GDateTime) yesterday = g_date_time_add_days(now, -1);

    if (!then)
        return g_strdup("");
    if (words_is_same_day(then, now))
        return g_date_time_format(then, _("today at %H:%M"));
    if (words_is_same_day(then, yesterday))
        return g_date_time_format(then, _("yesterday at %H:%M"));
    return g_date_time_format(then, _("%-d %B %Y at %H:%M"));
}

/* "3 minutes", "14 days". */
static char *rough_duration(gint64 seconds)
{
    gulong minutes = (gulong)MAX((seconds + MINUTE_SECONDS / 2) / MINUTE_SECONDS, 1);
    gulong hours = (gulong)(seconds + HOUR_SECONDS / 2) / HOUR_SECONDS;
    gulong days = (gulong)(seconds + DAY_SECONDS / 2) / DAY_SECONDS;

    if (seconds >= 2 * DAY_SECONDS)
        return g_strdup_printf(ngettext("%lu day", "%lu days", days), days);
    if (seconds >= 2 * HOUR_SECONDS)
        return g_strdup_printf(ngettext("%lu hour", "%lu hours", hours), hours);
    return g_strdup_printf(ngettext("%lu minute", "%lu minutes", minutes), minutes);
}

char *words_progress(const json_t *progress)
{
    g_autofree char *done = words_size(field_number(progress, "bytes_done"));
    g_autofree char *total = words_size(field_number(progress, "total_bytes"));
    g_autofree char *left = rough_duration(field_number(progress, "seconds_remaining"));

    if (!progress)
        return g_strdup(_("Getting ready…"));
    if (!field_number(progress, "total_bytes"))
        return g_strdup_printf(_("%s so far"), done);
    if (!field_number(progress, "seconds_remaining"))
        return g_strdup_printf(_("%s of %s"), done, total);
    return g_strdup_printf(_("%s of %s, about %s left"), done, total, left);
}

char *words_lines(const json_t *texts)
{
    GString *lines = g_string_new(NULL);

    for (size_t i = 0; i < json_array_size(texts); i++) {
        const char *text = json_string_value(json_array_get(texts, i));
        g_autofree char *line = words_name(text ? text : "");

        g_string_append_printf(lines, "%s%s", i ? "\n" : "", line);
    }
    return g_string_free(lines, !json_array_size(texts));
}

static char *explain(const char *lead, const struct reply *reply)
{
    g_autofree char *reason = words_name(reply->message);

    if (g_str_equal(reply->error, "lost"))
        return g_strjoin(" ", lead, _("Kith stopped running. Try again when it is back."), NULL);
    if (g_str_equal(reply->error, "later"))
        return g_strjoin(" ", lead, _("Not enough partners are online. Try again later."), NULL);
    *reason = g_ascii_toupper(*reason);
    return g_strconcat(lead, " ", reason, g_str_has_suffix(reason, ".") ? "" : ".", NULL);
}

char *words_failure(const char *lead, const struct reply *reply)
{
    g_autofree char *failure = explain(lead, reply);
    g_autofree char *warnings = words_lines(reply->warnings);

    return g_strjoin("\n", failure, warnings, NULL);
}
