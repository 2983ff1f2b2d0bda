/* Reading and setting extended attributes. */
#include "src/snapshot/xattrs.h"

#include "base/cursor.h"
#include "base/memory.h"
#include "base/text.h"
#include "src/snapshot/node.h"

#include <errno.h>
#include <linux/limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/xattr.h>

#define ACL_PREFIX "system.posix_acl_"

/* These calls have no *at() forms, and this reaches an entry however long its real path is. */
struct place {
    int fd;
    char path[32 + NODE_NAME_MAX];
};

static void locate(struct handle handle, struct place *out)
{
    out->fd = handle.name ? -1 : handle.fd;
    out->path[0] = '\0';
    if (handle.name)
        snprintf(out->path, sizeof out->path, "/proc/self/fd/%d/%s", handle.fd, handle.name);
}

static ssize_t list_raw(const struct place *place, char *out, size_t room)
{
    return place->fd < 0 ? llistxattr(place->path, out, room) : flistxattr(place->fd, out, room);
}

static enum status list(const struct place *place, struct strings *names)
{
    ssize_t size = list_raw(place, NULL, 0);
    char *all = size > 0 ? memory_resize(NULL, XATTR_LIST_MAX) : NULL;

    if (all)
        size = list_raw(place, all, XATTR_LIST_MAX);

    /* ENOENT: there is no /proc, or the entry has just gone. */
    enum status st = size < 0 && errno != ENOTSUP && errno != ENOENT
                         ? fail_errno("cannot list its attributes")
                         : ST_OK;

    for (ssize_t at = 0; all && at < size; at += (ssize_t)strlen(all + at) + 1)
        strings_add(names, all + at);
    strings_sort(names);
    free(all);
    return st;
}

enum status xattrs_read(struct handle handle, struct buffer *out)
{
    struct strings names = {0};
    struct place place;

    locate(handle, &place);

    enum status st = list(&place, &names);
    void *value = names.count ? memory_resize(NULL, XATTR_SIZE_MAX) : NULL;

    for (size_t i = 0, start = out->size; st == ST_OK && i < names.count; i++) {
        const char *name = names.items[i];
        ssize_t size = place.fd < 0 ? lgetxattr(place.path, name, value, XATTR_SIZE_MAX)
                                    : fgetxattr(place.fd, name, value, XATTR_SIZE_MAX);

        if (size < 0) {
            st = errno == ENODATA ? ST_OK : fail_errno("cannot read its attribute %s", name);
        } else if (out->size - start + (size_t)size + XATTR_NAME_MAX + 8 > NODE_XATTRS_MAX) {
            st = fail(ST_IO, "its attributes take more than %d KiB", NODE_XATTRS_MAX >> 10);
        } else {
            buffer_string(out, name);
            buffer_sized(out, bytes_at(value, (size_t)size));
        }
    }
    free(value);
    strings_free(&names);
    return st;
}

static bool next_pair(struct cursor *in, char name[XATTR_NAME_MAX + 1], struct bytes *value)
{
    if (!cursor_more(in))
        return false;
    cursor_string(in, name, XATTR_NAME_MAX + 1);
    *value = cursor_sized(in, XATTR_SIZE_MAX);
    return !in->fault;
}

enum status xattrs_find(struct bytes xattrs, const char *wanted, struct bytes *value)
{
    char name[XATTR_NAME_MAX + 1];

    for (struct cursor in = cursor_over(xattrs); next_pair(&in, name, value);)
        if (strcmp(name, wanted) == 0)
            return ST_OK;
    return ST_MISSING;
}

void xattrs_names(struct bytes xattrs, struct buffer *out)
{
    char name[XATTR_NAME_MAX + 1];
    struct bytes value;

    for (struct cursor in = cursor_over(xattrs); next_pair(&in, name, &value);)
        buffer_add(out, name, strlen(name) + 1);
}

/* Labels that the system gives every file, by the policy of the machine that it is on. */
static bool is_local_label(const char *name)
{
    return (strncmp(name, "security.", 9) == 0 && strcmp(name, "security.capability") != 0) ||
           (strncmp(name, "system.", 7) == 0 &&
            strncmp(name, ACL_PREFIX, strlen(ACL_PREFIX)) != 0) ||
           strncmp(name, "btrfs.", 6) == 0;
}

static void remove_others(const struct place *place, struct bytes xattrs, struct failure *first)
{
    struct strings present = {0};
    struct bytes value;

    failure_keep(first, list(place, &present));
    for (size_t i = 0; i < present.count; i++) {
        const char *name = present.items[i];

        if (!is_local_label(name) && xattrs_find(xattrs, name, &value) != ST_OK &&
            (place->fd < 0 ? lremovexattr(place->path, name) : fremovexattr(place->fd, name)) != 0)
            failure_keep(first, fail_errno("cannot remove its attribute %s", name));
    }
    strings_free(&present);
}

/* ACLs go last, since one may take away our right to set the others. */
enum status xattrs_apply(struct handle handle, struct bytes xattrs)
{
    char name[XATTR_NAME_MAX + 1];
    struct failure first;
    struct place place;
    struct bytes value;

    first.status = ST_OK;
    locate(handle, &place);
    remove_others(&place, xattrs, &first);
    for (int acls = 0; acls <= 1; acls++)
        for (struct cursor in = cursor_over(xattrs); next_pair(&in, name, &value);) {
            if ((strncmp(name, ACL_PREFIX, strlen(ACL_PREFIX)) == 0) != acls)
                continue;

            int result = place.fd < 0 ? lsetxattr(place.path, name, value.data, value.size, 0)
                                      : fsetxattr(place.fd, name, value.data, value.size, 0);

            if (result != 0 && strcmp(name, "security.selinux") != 0)
                failure_keep(&first, fail_errno("cannot set its attribute %s", name));
        }
    return failure_raise(&first);
}
