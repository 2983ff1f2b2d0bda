/* From a client's line to what the daemon is to do. Pure: it touches nothing but its arguments. */
#pragma once

#include "base/text.h"
#include "src/daemon/control_methods.h"

enum {
    CONTROL_VERSION = 1,
    CONTROL_REQUEST_BYTES_MAX = 1 << 20,
    CONTROL_LIST_MAX = 1000,
};

struct control_request {
    int64_t id; /* -1 if it could not be read. */
    const struct method *method;
    /* The client's text is only ever in the value of a "--flag=value", or in an operand. */
    struct strings flags, operands;
    struct buffer input;
    int64_t task;
};

/* ST_DENIED for another version, and ST_MALFORMED for all else that is wrong. Free `out` whatever
 * comes of it. */
MUST_CHECK enum status control_request_decode(struct bytes line, struct control_request *out);
void control_request_free(struct control_request *request);
/* Adds the words of a decoded request's command: `first_flags` before its own, and then "--" before
 * the operands. */
void control_request_words(const struct control_request *request, const struct strings *first_flags,
                           struct strings *out);
