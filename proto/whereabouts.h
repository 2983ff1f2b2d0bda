/* A machine's signed word on where it can be reached, which partners pass on but cannot alter. */
#pragma once

#include "proto/card.h"

enum {
    WHEREABOUTS_BYTES_MAX = 4096,
    /* Machines that one request may ask about. */
    WHEREABOUTS_ASKED_MAX = 64,
};

/* Zeroed means empty. */
struct whereabouts {
    struct public_key key;
    uint64_t serial; /* A later one has a higher serial. */
    struct strings routes;
};

void whereabouts_encode(const struct identity *self, uint64_t serial, const struct strings *routes,
                        struct buffer *out);
/* Verifies the signature. Free the routes in any case. */
MUST_CHECK enum status whereabouts_decode(struct bytes statement, struct whereabouts *out);
