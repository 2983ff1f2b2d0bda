/* Lines to and from the daemon's socket. It never blocks, and dials until it gets through. */
#pragma once

struct wire;

/* Called from the main loop, never from within a wire_*() call. */
struct wire_events {
    void (*line)(void *data, const char *line);
    /* The connection has ended, or the very first attempt has failed. */
    void (*lost)(void *data);
};

struct wire *wire_new(const char *home, struct wire_events events, void *data);
void wire_free(struct wire *wire);
/* Adds the newline. What is unsent when the connection ends is dropped. */
void wire_send(struct wire *wire, const char *line);
