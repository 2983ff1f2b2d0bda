/* Dialling, reading and writing on GLib's main loop. */
#include "gui-bridge/wire.h"

#include <fcntl.h>
#include <gio/gio.h>
#include <gio/gunixsocketaddress.h>
#include <stdbool.h>
#include <unistd.h>

enum {
    REDIAL_MS = 500
};

struct wire {
    char *home;
    struct wire_events events;
    void *data;
    bool has_dialled;
    guint dial_timer;

    GSocketConnection *connection;
    GDataInputStream *input;
    GCancellable *hangup; /* A callback that it has cancelled must not touch the wire. */
    GString *unsent;
    bool is_writing;
};

static gboolean dial(void *data);

static bool was_hung_up(const GError *error)
{
    return g_error_matches(error, G_IO_ERROR, G_IO_ERROR_CANCELLED);
}

static void hang_up(struct wire *wire)
{
    g_cancellable_cancel(wire->hangup);
    g_clear_object(&wire->hangup);
    g_clear_object(&wire->input);
    g_clear_object(&wire->connection);
    g_string_truncate(wire->unsent, 0);
    wire->is_writing = false;
}

static void lose(struct wire *wire)
{
    hang_up(wire);
    wire->dial_timer = g_timeout_add(REDIAL_MS, dial, wire);
    wire->events.lost(wire->data);
}

static void on_line(GObject *input, GAsyncResult *result, void *data)
{
    g_autoptr(GError) error = NULL;
    g_autofree char *line =
        g_data_input_stream_read_line_finish(G_DATA_INPUT_STREAM(input), result, NULL, &error);
    struct wire *wire = data;

    if (line) {
        g_data_input_stream_read_line_async(wire->input, G_PRIORITY_DEFAULT, wire->hangup, on_line,
                                            wire);
        wire->events.line(wire->data, line);
    } else if (!was_hung_up(error)) {
        lose(wire);
    }
}

static void write_more(struct wire *wire);

static void on_written(GObject *output, GAsyncResult *result, void *data)
{
    g_autoptr(GError) error = NULL;
    gssize written = g_output_stream_write_bytes_finish(G_OUTPUT_STREAM(output), result, &error);
    struct wire *wire = data;

    if (written >= 0) {
        g_string_erase(wire->unsent, 0, written);
        wire->is_writing = false;
        write_more(wire);
    } else if (!was_hung_up(error)) {
        lose(wire);
    }
}

static void write_more(struct wire *wire)
{
    if (wire->is_writing || !wire->unsent->len)
        return;

    GBytes *bytes = g_bytes_new(wire->unsent->str, wire->unsent->len);

    wire->is_writing = true;
    g_output_stream_write_bytes_async(g_io_stream_get_output_stream(G_IO_STREAM(wire->connection)),
                                      bytes, G_PRIORITY_DEFAULT, wire->hangup, on_written, wire);
    g_bytes_unref(bytes);
}

/* Goes through the folder's descriptor, since a home's path may not fit a socket's address. */
static GSocketConnection *connect_in(const char *home)
{
    int dir = open(home, O_PATH | O_DIRECTORY | O_CLOEXEC);

    if (dir < 0)
        return NULL;

    g_autofree char *path = g_strdup_printf("/proc/self/fd/%d/control.sock", dir);
    g_autoptr(GSocketAddress) address = g_unix_socket_address_new(path);
    g_autoptr(GSocket) socket = g_socket_new(G_SOCKET_FAMILY_UNIX, G_SOCKET_TYPE_STREAM, 0, NULL);

    if (socket)
        g_socket_set_blocking(socket, FALSE);

    bool is_connected = socket && g_socket_connect(socket, address, NULL, NULL);

    close(dir);
    return is_connected ? g_socket_connection_factory_create_connection(socket) : NULL;
}

static gboolean dial(void *data)
{
    struct wire *wire = data;
    bool is_first = !wire->has_dialled;

    wire->has_dialled = true;
    wire->connection = connect_in(wire->home);
    if (wire->connection) {
        wire->dial_timer = 0;
        wire->hangup = g_cancellable_new();
        wire->input =
            g_data_input_stream_new(g_io_stream_get_input_stream(G_IO_STREAM(wire->connection)));
        g_data_input_stream_read_line_async(wire->input, G_PRIORITY_DEFAULT, wire->hangup, on_line,
                                            wire);
    } else if (is_first) {
        lose(wire);
    } else {
        return G_SOURCE_CONTINUE;
    }
    return G_SOURCE_REMOVE;
}

struct wire *wire_new(const char *home, struct wire_events events, void *data)
{
    struct wire *wire = g_new0(struct wire, 1);

    wire->home = g_strdup(home);
    wire->events = events;
    wire->data = data;
    wire->unsent = g_string_new(NULL);
    wire->dial_timer = g_idle_add(dial, wire);
    return wire;
}

void wire_free(struct wire *wire)
{
    if (!wire)
        return;
    hang_up(wire);
    g_clear_handle_id(&wire->dial_timer, g_source_remove);
    g_string_free(wire->unsent, TRUE);
    g_free(wire->home);
    g_free(wire);
}

void wire_send(struct wire *wire, const char *line)
{
    if (!wire->connection)
        return;
    g_string_append(wire->unsent, line);
    g_string_append_c(wire->unsent, '\n');
    write_more(wire);
}
