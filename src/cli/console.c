/* Messages, results and the progress bar, kept out of each other's way. */
#include "src/cli/console.h"

#include "base/memory.h"
#include "base/units.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum {
    BAR_INTERVAL_MS = 200,
    JSON_INTERVAL_MS = 1000,
    BAR_CELLS = 20,
};

void console_open(struct console *console, const struct env *env)
{
    const char *terminal = getenv("TERM");

    *console = (struct console){.env = env, .began_ms = env_steady_ms(env)};
    console->shown_ms = console->began_ms;
    console->is_terminal = isatty(STDERR_FILENO) && (!terminal || strcmp(terminal, "dumb") != 0);
    pthread_mutex_init(&console->lock, NULL);
}

/* Takes the lock, and the bar off the screen. */
static void begin_output(struct console *console)
{
    pthread_mutex_lock(&console->lock);
    if (console->bar_is_shown)
        fputs("\r\033[K", stderr);
    console->bar_is_shown = false;
}

static void put_line(struct console *console, FILE *stream, struct buffer *line)
{
    buffer_u8(line, '\n');
    begin_output(console);
    if (stream == stderr)
        fflush(stdout);
    fwrite(line->data, 1, line->size, stream);
    pthread_mutex_unlock(&console->lock);
    buffer_free(line);
}

enum status console_flush(void)
{
    return fflush(stdout) == 0 && !ferror(stdout) ? ST_OK : fail_errno("cannot write the output");
}

enum status console_close(struct console *console)
{
    begin_output(console);
    if (console->list_is_open)
        puts("]");
    console->list_is_open = false;
    pthread_mutex_unlock(&console->lock);
    return console_flush();
}

static void put_message(struct console *console, const char *label, const char *text)
{
    struct buffer line = {0};

    buffer_printf(&line, "kith: %s%s%s", console->subject ? console->subject : "",
                  console->subject ? ": " : "", label);
    text_escape(bytes_of_text(text), &line);
    put_line(console, stderr, &line);
}

void console_note(void *context, enum note_level level, const char *text)
{
    struct console *console = context;

    if (level == NOTE_WARNING || (level == NOTE_INFO ? !console->quiet : console->verbose))
        put_message(console, level == NOTE_WARNING ? "warning: " : "", text);
}

void console_error(struct console *console, const char *text)
{
    put_message(console, "", text);
}

static void put_result(struct console *console, const char *format, va_list arguments)
{
    char *text = memory_vprintf(format, arguments);
    struct buffer line = {0};

    text_escape(bytes_of_text(text), &line);
    put_line(console, stdout, &line);
    free(text);
}

void console_line(struct console *console, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    if (!console->json)
        put_result(console, format, arguments);
    va_end(arguments);
}

void console_say(struct console *console, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    if (!console->json && !console->quiet)
        put_result(console, format, arguments);
    va_end(arguments);
}

static void put_path_line(struct console *console, FILE *stream, const char *before,
                          const char *path, const char *after)
{
    struct buffer line = {0};

    text_escape(bytes_of_text(before), &line);
    text_escape_name(bytes_of_text(path), &line);
    text_escape(bytes_of_text(after), &line);
    put_line(console, stream, &line);
}

void console_path_line(struct console *console, const char *before, const char *path,
                       const char *after)
{
    if (!console->json)
        put_path_line(console, stdout, before, path, after);
}

/* Only ASCII, so that even JSON shown on a terminal carries no control or direction characters. */
static void put_json(struct console *console, const char *before, json_t *value, const char *after)
{
    if (!value)
        memory_exhausted();
    if (console->json) {
        begin_output(console);
        fputs(before, stdout);
        json_dumpf(value, stdout, JSON_ENSURE_ASCII | JSON_ENCODE_ANY | JSON_REAL_PRECISION(6));
        fputs(after, stdout);
        if (*after)
            fflush(stdout);
        pthread_mutex_unlock(&console->lock);
    }
    json_decref(value);
}

void console_json(struct console *console, json_t *document)
{
    put_json(console, "", document, "\n");
}

void console_json_list(struct console *console)
{
    if (console->json)
        fputs("[", stdout);
    console->list_is_open = console->json;
}

void console_json_item(struct console *console, json_t *item)
{
    put_json(console, console->list_has_items ? ", " : "", item, "");
    console->list_has_items = true;
}

static void on_problem(void *context, const char *path, const char *why)
{
    struct console *console = context;
    char *after = memory_printf(": %s", why);

    console->problems++;
    put_path_line(console, stderr, "kith: ", path, after);
    if (console->json && !console->list_is_open)
        console_json(console, json_with_path(json_pack("{ss so}", "message_type", "error", "error",
                                                       json_of_text(why)),
                                             path));
    free(after);
}

static void on_item(void *context, const char *action, const char *path)
{
    struct console *console = context;
    char before[16];

    if (!console->names_items && !console->verbose)
        return;
    snprintf(before, sizeof before, "%-9s", action);
    console_path_line(console, before, path, "");
    console_json(
        console,
        json_with_path(json_pack("{ss ss}", "message_type", "item", "action", action), path));
}

bool console_shows_progress(const struct console *console)
{
    return console->is_watched || (!console->quiet && (console->json || console->is_terminal));
}

static void draw_bar(struct console *console, const struct progress *progress, double fraction,
                     int64_t left_ms)
{
    struct winsize window = {0};
    struct buffer line = {0};

    if (fraction >= 0) {
        buffer_u8(&line, '[');
        for (int cell = 0; cell < BAR_CELLS; cell++)
            buffer_u8(&line, cell < fraction * BAR_CELLS ? '#' : '.');
        buffer_printf(&line, "] %2.0f%%  ", 100 * fraction);
    }
    if (progress->bytes)
        buffer_printf(&line, "%s  %s/s  ", units_size(progress->bytes).text,
                      units_size((uint64_t)console->rate).text);
    if (left_ms >= 0)
        buffer_printf(&line, "%s left  ", units_duration(left_ms).text);
    if (progress->files)
        buffer_printf(&line, "%" PRIu64 " done", progress->files);
    ioctl(STDERR_FILENO, TIOCGWINSZ, &window);
    pthread_mutex_lock(&console->lock);
    fflush(stdout);
    fprintf(stderr, "\r%.*s\033[K", window.ws_col ? window.ws_col - 1 : 79, buffer_text(&line));
    console->bar_is_shown = true;
    pthread_mutex_unlock(&console->lock);
    buffer_free(&line);
}

static void on_progress(void *context, const struct progress *progress)
{
    struct console *console = context;
    int64_t now_ms = console_shows_progress(console) ? env_steady_ms(console->env) : 0,
            gap_ms = now_ms - console->shown_ms;

    if (gap_ms < (console->json ? JSON_INTERVAL_MS : BAR_INTERVAL_MS))
        return;

    /* An average over the last ten seconds or so. */
    double fresh = (double)(progress->bytes - MIN(console->shown_bytes, progress->bytes)) * 1000 /
                   (double)gap_ms;
    double share =
        (double)gap_ms / (double)MIN(now_ms - console->began_ms, gap_ms + 10 * SECOND_MS);
    double done = (double)(progress->total_bytes ? progress->bytes : progress->files);
    double total = (double)(progress->total_bytes ? progress->total_bytes : progress->total_files);
    double fraction = total > 0 ? MIN(done / total, 1) : -1;

    console->rate += share * (fresh - console->rate);
    console->shown_ms = now_ms;
    console->shown_bytes = progress->bytes;

    int64_t left_ms = progress->total_bytes && console->rate >= 1
                          ? (int64_t)MIN(MAX(total - done, 0) * 1000 / console->rate, 1e12)
                          : -1;

    if (!console->json) {
        draw_bar(console, progress, fraction, left_ms);
        return;
    }
    console_json(console,
                 json_pack("{ss sI sI sI sI sI so}", "message_type", "status", "files_done",
                           JSON_INT(progress->files), "bytes_done", JSON_INT(progress->bytes),
                           "total_files", JSON_INT(progress->total_files), "total_bytes",
                           JSON_INT(progress->total_bytes), "bytes_per_second",
                           JSON_INT(console->rate), "seconds_remaining",
                           left_ms < 0 ? json_null() : json_integer(left_ms / SECOND_MS)));
}

void console_byte_progress(void *console, uint64_t done_bytes, uint64_t total_bytes)
{
    on_progress(console, &(struct progress){.bytes = done_bytes, .total_bytes = total_bytes});
}

struct observer console_observer(struct console *console)
{
    return (struct observer){console, on_progress, on_problem, on_item};
}
