/* The real clock, randomness and storage. */
#include "base/env.h"

#include "base/crypto.h"
#include "base/memory.h"

#include <fcntl.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

static int64_t read_clock_us(clockid_t clock)
{
    struct timespec now;

    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

static int64_t system_wall_ms(void *context)
{
    (void)context;
    return read_clock_us(CLOCK_REALTIME) / 1000;
}

static int64_t system_steady_us(void *context)
{
    (void)context;
    return read_clock_us(CLOCK_MONOTONIC);
}

static void system_random(void *context, void *out, size_t size)
{
    (void)context;
    randombytes_buf(out, size);
}

static ssize_t system_pwrite(void *context, int fd, const void *data, size_t size, off_t offset)
{
    (void)context;
    return pwrite(fd, data, size, offset);
}

static int system_fsync(void *context, int fd)
{
    (void)context;
    return fsync(fd);
}

static int system_renameat(void *context, int from_dir, const char *from, int to_dir,
                           const char *to)
{
    (void)context;
    return renameat(from_dir, from, to_dir, to);
}

static int system_unlinkat(void *context, int dir, const char *name)
{
    (void)context;
    return unlinkat(dir, name, 0);
}

/* Where the kernel does not say, no two calls agree, which is the safe side. */
static uint64_t system_boot(void *context)
{
    char id[64];
    int fd = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);
    ssize_t size = fd < 0 ? -1 : read(fd, id, sizeof id);
    uint64_t boot;

    if (size > 0)
        boot = checksum_of(bytes_at(id, (size_t)size), 0);
    else
        system_random(context, &boot, sizeof boot);
    if (fd >= 0)
        close(fd);
    return boot | 1;
}

struct env env_system(void)
{
    if (sodium_init() < 0)
        abort(); /* Only when it cannot take its own lock. */
    return (struct env){
        .wall_ms = system_wall_ms,
        .steady_us = system_steady_us,
        .boot = system_boot,
        .random = system_random,
        .pwrite = system_pwrite,
        .fsync = system_fsync,
        .renameat = system_renameat,
        .unlinkat = system_unlinkat,
    };
}

int64_t env_wall_ms(const struct env *env)
{
    return env->wall_ms(env->context);
}

int64_t env_steady_us(const struct env *env)
{
    return env->steady_us(env->context);
}

int64_t env_steady_ms(const struct env *env)
{
    return env_steady_us(env) / 1000;
}

uint64_t env_boot(const struct env *env)
{
    return env->boot(env->context);
}

void env_random(const struct env *env, void *out, size_t size)
{
    env->random(env->context, out, size);
}

uint64_t env_random_below(const struct env *env, uint64_t bound)
{
    uint64_t value;

    env_random(env, &value, sizeof value);
    return value % bound;
}

void env_note(const struct env *env, enum note_level level, const char *format, ...)
{
    va_list arguments;

    if (!env->note)
        return;
    va_start(arguments, format);
    char *text = memory_vprintf(format, arguments);
    va_end(arguments);
    env->note(env->context, level, text);
    free(text);
}

enum status env_check_stop(const struct env *env)
{
    return env->stop && atomic_load(env->stop) ? fail(ST_INTERRUPTED, "interrupted") : ST_OK;
}
