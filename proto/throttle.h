/* A limit on bytes a second in each direction, by time of day, which several processes can share.
 * Any thread may use it. */
#pragma once

#include "base/env.h"
#include "proto/timetable.h"

enum direction {
    DIRECTION_UP,
    DIRECTION_DOWN,
};

struct throttle;

/* Those that name the same file share their limits. With no path, the limit is this one's alone. */
struct throttle *throttle_new(const struct env *env, const char *path);
void throttle_free(struct throttle *throttle);
void throttle_set(struct throttle *throttle, enum direction direction,
                  const struct timetable *timetable);
/* Is there a limit at any time of day? Takes NULL. */
bool throttle_is_set(struct throttle *throttle);

/* How much to move in one turn, so that turns are short: at most `most`. */
size_t throttle_turn(struct throttle *throttle, enum direction direction, size_t most);
/* Books the bytes, and returns the steady time from which they may move. */
int64_t throttle_book(struct throttle *throttle, enum direction direction, size_t bytes);
