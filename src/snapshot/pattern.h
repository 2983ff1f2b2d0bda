/* Patterns for paths, as restic has them. Each component is a glob, and ** stands for any number of
 * components. One that starts with / is anchored; any other may start at any depth. A later pattern
 * with ! before it takes back an earlier match. A component also matches its own spelling, so a
 * file called [x] can be named as it is. */
#pragma once

#include "base/text.h"

struct pattern {
    struct strings parts;
    bool anchored, negated, ignore_case;
};

/* Zeroed means empty. */
struct patterns {
    struct pattern *items;
    size_t count;
    unsigned
        foreign_line; /* The first line of a file that is not UTF-8, and so may match nothing. */
};

void patterns_free(struct patterns *patterns);
MUST_CHECK enum status patterns_add(struct patterns *patterns, const char *text, bool ignore_case);
/* One on each line, trimmed. Blank lines and those that start with # are skipped. $NAME and ${NAME}
 * stand for variables of the environment that are set, and $$ for $. */
MUST_CHECK enum status patterns_add_file(struct patterns *patterns, const char *path,
                                         bool ignore_case);

/* Does this absolute path itself match? A pattern that is not anchored may not start before the
 * component at offset `floor`. */
bool patterns_match(const struct patterns *patterns, const char *path, size_t floor);
/* Could anything below this folder match? */
bool patterns_reach_below(const struct patterns *patterns, const char *folder);
