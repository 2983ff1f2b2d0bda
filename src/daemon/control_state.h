/* The state that clients are told: one word and one sentence for all that the daemon knows. */
#pragma once

#include "base/json_text.h"

#include <stdbool.h>
#include <stdint.h>

/* All borrowed. */
struct state_facts {
    bool is_set_up;
    json_t *status;      /* Of `kith status --json`. NULL only if not set up, or with `trouble`. */
    const char *trouble; /* What keeps the daemon from working, or "". */
    json_t *tasks;
    uint64_t home_free_bytes;
};

/* A new object, as docs/control.md describes it. */
json_t *control_state(const struct state_facts *facts);
