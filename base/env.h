/* The world outside the program: clock, randomness, storage and the person watching.
 * It is passed in so that tests can replace any part. Every member may be called from
 * any thread. */
#pragma once

#include "base/bytes.h"

#include <stdatomic.h>
#include <sys/types.h>

#define SECOND_MS INT64_C(1000)
#define MINUTE_MS (60 * SECOND_MS)
#define HOUR_MS (60 * MINUTE_MS)
#define DAY_MS (24 * HOUR_MS)

enum note_level {
    NOTE_WARNING, /* Always shown. */
    NOTE_INFO,    /* Hidden by -q. */
    NOTE_DETAIL,  /* Shown by -v. */
};

struct env {
    void *context;

    int64_t (*wall_ms)(void *context);   /* Since 1970; may jump. */
    int64_t (*steady_us)(void *context); /* Never goes back. */
    /* Not 0. It changes whenever unsynced writes may have been lost. */
    uint64_t (*boot)(void *context);
    void (*random)(void *context, void *out, size_t size);

    /* The calls that durability rests on, with the conventions of their POSIX namesakes. */
    ssize_t (*pwrite)(void *context, int fd, const void *data, size_t size, off_t offset);
    int (*fsync)(void *context, int fd);
    int (*renameat)(void *context, int from_dir, const char *from, int to_dir, const char *to);
    int (*unlinkat)(void *context, int dir, const char *name);

    /* `text` may hold any bytes. NULL discards notes. */
    void (*note)(void *context, enum note_level level, const char *text);
    /* Long work ends with ST_INTERRUPTED soon after this is set. May be NULL. */
    const atomic_bool *stop;
    /* If not 0, Kith's own new files and folders are given to these. */
    uid_t owner;
    gid_t group;
};

/* The real world, with nobody watching. Also readies libsodium. */
struct env env_system(void);

int64_t env_wall_ms(const struct env *env);
int64_t env_steady_us(const struct env *env);
int64_t env_steady_ms(const struct env *env);
uint64_t env_boot(const struct env *env);
void env_random(const struct env *env, void *out, size_t size);
/* Below `bound`, which is not zero. */
uint64_t env_random_below(const struct env *env, uint64_t bound);
PRINTF_LIKE(3) void env_note(const struct env *env, enum note_level level, const char *format, ...);
MUST_CHECK enum status env_check_stop(const struct env *env);
