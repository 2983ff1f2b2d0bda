/* Ustar headers, each after an extended header for whatever it cannot hold. */
#include "src/snapshot/tar.h"

#include "base/file.h"
#include "base/memory.h"
#include "src/snapshot/content.h"
#include "src/snapshot/hard_links.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define OUTPUT_BYTES (256 * KIB)

enum {
    TAR_BLOCK_BYTES = 512,
    TYPE_EXTENDED = 'x',
    TYPE_HARD_LINK = '1',
};

struct header {
    char name[100], mode[8], uid[8], gid[8], size[12], modified[12], checksum[8], type, target[100];
    char magic[6], version[2], user[32], group[32], major[8], minor[8], prefix[155], padding[12];
};

_Static_assert(sizeof(struct header) == TAR_BLOCK_BYTES, "a header fills one block");

struct archive {
    struct walk *walk;
    size_t strip;
    const struct observer *observer;
    int fd;
    struct hard_links *links;
    struct buffer output, records, name, first_name;
};

static size_t digits_of(size_t number)
{
    return (size_t)snprintf(NULL, 0, "%zu", number);
}

/* A record starts with its own length, the digits of which count too. */
static void add_record(struct buffer *records, const char *key, struct bytes value)
{
    size_t size = strlen(key) + value.size + strlen(" =\n");

    buffer_printf(records, "%zu %s=", size + digits_of(size + digits_of(size)), key);
    buffer_add_bytes(records, value);
    buffer_u8(records, '\n');
}

/* False, leaving 0 in the field, if the value does not fit. */
static bool set_octal(char *field, size_t size, uint64_t value)
{
    bool fits = value >> 3 * (size - 1) == 0;

    for (size_t i = size - 1; i > 0; i--, value >>= 3)
        field[i - 1] = (char)('0' + (fits ? value & 7 : 0));
    return fits;
}

static void set_number(struct buffer *records, const char *key, char *field, size_t size,
                       uint64_t value)
{
    char text[24];

    if (!set_octal(field, size, value)) {
        snprintf(text, sizeof text, "%" PRIu64, value);
        add_record(records, key, bytes_of_text(text));
    }
}

static void set_text(struct buffer *records, const char *key, char *field, size_t size,
                     struct bytes value)
{
    if (value.size)
        memcpy(field, value.data, MIN(value.size, size));
    if (value.size > size)
        add_record(records, key, value);
}

/* It is one decimal number, so before 1970 the fraction counts backwards. */
static void set_time(struct buffer *records, struct header *header, struct moment time)
{
    bool early = time.seconds < 0, borrows = early && time.nanoseconds;
    char text[40];

    if (set_octal(header->modified, sizeof header->modified, (uint64_t)time.seconds) &&
        !time.nanoseconds)
        return;
    snprintf(text, sizeof text, "%s%" PRIu64 ".%09" PRIu32, early ? "-" : "",
             early ? 0 - (uint64_t)time.seconds - borrows : (uint64_t)time.seconds,
             borrows ? 1000000000 - time.nanoseconds : time.nanoseconds);
    add_record(records, "mtime", bytes_of_text(text));
}

/* Linux has a version, then for each entry a tag bit, rights and an id, in 4, 2, 2 and 4 bytes,
 * little-endian. */
static void add_acl(struct buffer *records, const char *key, struct bytes acl)
{
    static const char *const tags[] = {"user", "user", "group", "group", "mask", "other"};
    struct buffer text = {0};

    for (size_t at = 4; at + 8 <= acl.size; at += 8) {
        const uint8_t *entry = acl.data + at, id[] = {entry[7], entry[6], entry[5], entry[4]};
        size_t tag = 0;

        while (tag + 1 < COUNT_OF(tags) && !(entry[0] >> tag & 1))
            tag++;
        buffer_printf(&text, "%s%s:", text.size ? "," : "", tags[tag]);
        if (tag == 1 || tag == 3)
            buffer_printf(&text, "%" PRIu64, load_be(id, sizeof id));
        buffer_printf(&text, ":%c%c%c", entry[2] & 4 ? 'r' : '-', entry[2] & 2 ? 'w' : '-',
                      entry[2] & 1 ? 'x' : '-');
    }
    add_record(records, key, buffer_bytes(&text));
    buffer_free(&text);
}

static void add_xattr(struct buffer *records, const char *name, struct bytes value)
{
    struct buffer key = {0};

    buffer_add_text(&key, "SCHILY.xattr.");
    for (const char *at = name; *at; at++)
        buffer_printf(&key, *at == '=' || *at == '%' ? "%%%02X" : "%c", *at);
    if (strcmp(name, "system.posix_acl_access") == 0)
        add_acl(records, "SCHILY.acl.access", value);
    else if (strcmp(name, "system.posix_acl_default") == 0)
        add_acl(records, "SCHILY.acl.default", value);
    else
        add_record(records, buffer_text(&key), value);
    buffer_free(&key);
}

static void add_xattrs(struct buffer *records, struct bytes xattrs)
{
    struct buffer names = {0};
    struct bytes value;

    xattrs_names(xattrs, &names);
    for (size_t at = 0; at < names.size; at += strlen((const char *)names.data + at) + 1)
        if (xattrs_find(xattrs, (const char *)names.data + at, &value) == ST_OK)
            add_xattr(records, (const char *)names.data + at, value);
    buffer_free(&names);
}

static void add_zeros(struct buffer *output, size_t size)
{
    if (size)
        memset(buffer_extend(output, size), 0, size);
}

static void pad(struct buffer *output, uint64_t size)
{
    add_zeros(output, (TAR_BLOCK_BYTES - size % TAR_BLOCK_BYTES) % TAR_BLOCK_BYTES);
}

static void add_header(struct buffer *output, struct header *header)
{
    uint64_t sum = 0;

    memcpy(header->magic, "ustar", sizeof header->magic);
    memset(header->version, '0', sizeof header->version);
    memset(header->checksum, ' ', sizeof header->checksum);
    for (size_t i = 0; i < sizeof *header; i++)
        sum += ((const uint8_t *)header)[i];
    set_octal(header->checksum, sizeof header->checksum - 1, sum);
    header->checksum[sizeof header->checksum - 2] = '\0';
    buffer_add(output, header, sizeof *header);
}

/* With a `first_name`, the member is a hard link to that. */
static void describe(struct archive *archive, const struct node *node, struct bytes first_name)
{
    struct header header = {.type = " 0526 34"[node->type]};
    struct header extended = {.name = "PaxHeader", .mode = "0000644", .type = TYPE_EXTENDED};
    struct buffer *records = &archive->records;

    if (first_name.size)
        header.type = TYPE_HARD_LINK;
    records->size = 0;
    set_text(records, "path", header.name, sizeof header.name, buffer_bytes(&archive->name));
    set_text(records, "linkpath", header.target, sizeof header.target,
             first_name.size ? first_name : node->target);
    set_number(records, "size", header.size, sizeof header.size,
               node->type == NODE_FILE && !first_name.size ? node->content.size : 0);
    set_number(records, "uid", header.uid, sizeof header.uid, node->uid);
    set_number(records, "gid", header.gid, sizeof header.gid, node->gid);
    set_octal(header.mode, sizeof header.mode, node->mode);
    set_octal(header.major, sizeof header.major, node->major);
    set_octal(header.minor, sizeof header.minor, node->minor);
    set_time(records, &header, node->modified);
    add_xattrs(records, node->xattrs);
    if (records->size) {
        set_octal(extended.size, sizeof extended.size, records->size);
        add_header(&archive->output, &extended);
        buffer_add_bytes(&archive->output, buffer_bytes(records));
        pad(&archive->output, records->size);
    }
    add_header(&archive->output, &header);
}

static enum status flush(struct archive *archive, size_t least)
{
    const struct env *env = disk_env(library_disk(archive->walk->library));
    enum status st = env_check_stop(env);

    if (st != ST_OK || archive->output.size < least)
        return st;
    st = file_write_stream(env, archive->fd, buffer_bytes(&archive->output), "the output");
    archive->output.size = 0;
    return st;
}

static enum status add_content(struct archive *archive, struct content *content)
{
    enum status st = ST_OK;
    struct bytes some;

    for (uint64_t offset = 0; st == ST_OK && offset < content->whole.size; offset += some.size) {
        if ((st = content_read(content, offset, &some)) != ST_OK)
            return fail_within(st, "the archive is cut short: cannot read all of %s",
                               archive->walk->path);
        buffer_add_bytes(&archive->output, some);
        st = flush(archive, OUTPUT_BYTES);
    }
    pad(&archive->output, content->whole.size);
    return st;
}

static enum status leave_out(const struct archive *archive, const char *why)
{
    archive->observer->problem(archive->observer->context, archive->walk->path, why);
    return ST_OK;
}

/* A file is tried before its header promises it, so that most damage costs only that file. */
static enum status add_member(struct archive *archive, const struct node *node)
{
    struct content content = content_of(
        archive->walk->library, node->type == NODE_FILE ? &node->content : &(struct piece){0});
    struct bytes some;
    enum status st = content_read(&content, 0, &some);

    archive->first_name.size = 0;
    if (is_unreadable(st))
        return leave_out(archive, status_text());
    node_warn_if_torn(node, disk_env(library_disk(archive->walk->library)), archive->walk->path);
    if (st == ST_OK && node->flags & NODE_LINKED)
        st = hard_links_first(archive->links, node, buffer_text(&archive->name),
                              &archive->first_name);
    if (st == ST_OK)
        describe(archive, node, buffer_bytes(&archive->first_name));
    if (st == ST_OK && !archive->first_name.size)
        st = add_content(archive, &content);
    content_free(&content);
    return st == ST_OK ? flush(archive, OUTPUT_BYTES) : st;
}

static enum status take_step(struct archive *archive)
{
    const struct walk *walk = archive->walk;
    const char *name = walk->path + archive->strip;

    name += *name == '/';
    if (walk->step == STEP_BROKEN)
        return leave_out(archive, status_text());
    if (walk->step == STEP_LEAVE || !*name)
        return ST_OK;
    if (walk->node.type == NODE_SOCKET)
        return leave_out(archive, "a tar archive cannot hold a socket");
    buffer_set(&archive->name, bytes_of_text(name));
    if (walk->step == STEP_ENTER)
        buffer_u8(&archive->name, '/');
    return add_member(archive, &walk->node);
}

enum status tar_write(struct walk *walk, size_t strip, const struct observer *observer, int fd)
{
    struct archive archive = {walk, strip, observer, .fd = fd};
    enum status st = hard_links_new(&archive.links);
    struct failure outcome = {0};

    while (st == ST_OK && (st = walk_next(walk)) == ST_OK && walk->step != STEP_END)
        st = take_step(&archive);
    failure_keep(&outcome, st);
    if (st == ST_OK)
        add_zeros(&archive.output, 2 * sizeof(struct header));
    if (st != ST_IO)
        failure_keep(&outcome, flush(&archive, 0));
    hard_links_free(archive.links);
    buffer_free(&archive.output);
    buffer_free(&archive.records);
    buffer_free(&archive.name);
    buffer_free(&archive.first_name);
    return failure_raise(&outcome);
}
