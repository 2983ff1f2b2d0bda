/* Files and folders, with every call checked. A failure is ST_IO with errno preserved, unless a
 * comment says otherwise. Names are relative to a folder's descriptor, which may be AT_FDCWD. */
#pragma once

#include "base/env.h"

#include <fcntl.h>

/* Closes and clears a descriptor whose writes, if any, no longer matter. Takes -1. */
void file_close(int *fd);
/* The same for one whose writes do. */
MUST_CHECK enum status file_finish(int *fd, const char *name);

/* As openat() with O_CREAT, for one of Kith's own files, which only its owner can read. */
int file_create(const struct env *env, int dir, const char *name, int flags);

/* Reads until `size` bytes or the end. Returns how many, or -1. */
ssize_t file_read_at(int fd, void *out, size_t size, uint64_t offset);
MUST_CHECK enum status file_write_at(const struct env *env, int fd, struct bytes data,
                                     uint64_t offset, const char *name);
/* To a pipe, a terminal or a socket. With an `env`, it gives up when that is asked to stop. */
MUST_CHECK enum status file_write_stream(const struct env *env, int fd, struct bytes data,
                                         const char *name);
MUST_CHECK enum status file_sync(const struct env *env, int fd, const char *name);

/* Appends all that `fd` yields. More than `max` bytes is ST_MALFORMED. */
MUST_CHECK enum status file_slurp(int fd, const char *name, size_t max, struct buffer *out);
/* The same for a named file. ST_MISSING if there is none. */
MUST_CHECK enum status file_load(int dir, const char *name, size_t max, struct buffer *out);

enum file_durability {
    FILE_DURABLE, /* Survives a power cut. */
    FILE_CACHED,  /* May be damaged by one. */
};

/* Readers see the old content or the new, never a mix. Only we can read the file.
 * `name` has no slash, and `dir` is a real descriptor. */
MUST_CHECK enum status file_replace(const struct env *env, int dir, const char *name,
                                    struct bytes content, enum file_durability durability);
/* Succeeds if it is gone already. */
MUST_CHECK enum status file_remove(const struct env *env, int dir, const char *name);
/* Removes a file, or a folder with all in it, following no link and crossing into no mount.
 * `name` has no slash, and `dir` is a real descriptor. */
MUST_CHECK enum status file_remove_tree(int dir, const char *name);

/* ST_MISSING if there is none. */
MUST_CHECK enum status folder_open(int dir, const char *name, int *fd);
/* Opens the folder, making it and its parents durably with `mode` where they are missing.
 * With 0700, they count as Kith's own. */
MUST_CHECK enum status folder_make(const struct env *env, int dir, const char *path, mode_t mode,
                                   int *fd);
MUST_CHECK enum status folder_sync(const struct env *env, int dir, const char *name);

/* What is free on its disk, or 0 if that cannot be known. */
uint64_t folder_free_bytes(const char *path);

/* `type` is a DT_ value, and may be DT_UNKNOWN. Anything but ST_OK ends the listing. */
typedef enum status folder_visitor(void *context, const char *name, unsigned char type);
/* Visits all but "." and "..", in no order. ST_MISSING if there is no such folder. */
MUST_CHECK enum status folder_list(int dir, const char *name, folder_visitor *visit, void *context);
/* True too if it is not there, and false if it cannot be listed. */
bool folder_is_empty(const char *path);

/* Takes a flock (LOCK_SH or LOCK_EX) on a file that is made if need be. Closing `fd` releases it.
 * With LOCK_NB, ST_CONFLICT if someone else has it. */
MUST_CHECK enum status file_lock(const struct env *env, int dir, const char *name, int how,
                                 int *fd);
/* Takes it with LOCK_EX. ST_CONFLICT if someone else still has it after about `wait_ms`. */
MUST_CHECK enum status file_lock_within(const struct env *env, int dir, const char *name,
                                        int64_t wait_ms, int *fd);
