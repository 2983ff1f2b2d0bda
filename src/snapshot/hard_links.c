/* Remembering first names, and making the later ones. */
#include "src/snapshot/hard_links.h"

#include "base/memory.h"
#include "base/sql.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const struct sql_schema schema = {
    .cache_bytes = 2 * MIB,
    .tables = "CREATE TABLE first(identity BLOB PRIMARY KEY, place BLOB) WITHOUT ROWID;"
              "CREATE TABLE later(identity BLOB, place BLOB, path BLOB, size INT)",
};

struct hard_links {
    struct sql *sql;
    struct buffer identity;
};

enum status hard_links_new(struct hard_links **out)
{
    struct sql *sql;
    enum status st = sql_open_scratch(&schema, &sql);

    *out = st == ST_OK ? memory_copy(&(struct hard_links){.sql = sql}, sizeof **out) : NULL;
    return st;
}

void hard_links_free(struct hard_links *links)
{
    if (!links)
        return;
    sql_close(links->sql);
    buffer_free(&links->identity);
    free(links);
}

/* With the content, since an inode may have been reused, or rewritten, between two of its names. */
static struct bytes identity_of(struct hard_links *links, const struct node *node)
{
    links->identity.size = 0;
    buffer_varint(&links->identity, node->device);
    buffer_varint(&links->identity, node->inode);
    buffer_u8(&links->identity, (uint8_t)node->type);
    piece_write(&links->identity, &node->content);
    buffer_add_bytes(&links->identity, node->target);
    return buffer_bytes(&links->identity);
}

enum status hard_links_note(struct hard_links *links, const struct node *node, const char *place,
                            const char *path, bool *is_first)
{
    struct bytes identity = identity_of(links, node);

    *is_first = !sql_number(links->sql, "SELECT 1 FROM first WHERE identity = ?", "b", identity);
    if (*is_first)
        sql_run(links->sql, "INSERT INTO first VALUES(?, ?)", "bb", identity, bytes_of_text(place));
    else
        sql_run(links->sql, "INSERT INTO later VALUES(?, ?, ?, ?)", "bbbi", identity,
                bytes_of_text(place), bytes_of_text(path), SQL_INT(node->content.size));
    return sql_status(links->sql);
}

enum status hard_links_first(struct hard_links *links, const struct node *node, const char *name,
                             struct buffer *out)
{
    struct bytes identity = identity_of(links, node);

    if (!sql_blob(links->sql, out, "SELECT place FROM first WHERE identity = ?", "b", identity))
        sql_run(links->sql, "INSERT INTO first VALUES(?, ?)", "bb", identity, bytes_of_text(name));
    return sql_status(links->sql);
}

void hard_links_spoil(struct hard_links *links, const struct node *node)
{
    if (node->flags & NODE_LINKED)
        sql_run(links->sql, "UPDATE first SET place = NULL WHERE identity = ?", "b",
                identity_of(links, node));
}

struct split_path {
    struct bytes folder;
    char *name;
};

static struct split_path split(struct bytes path)
{
    size_t slash = (size_t)((const uint8_t *)memrchr(path.data, '/', path.size) - path.data);

    return (struct split_path){bytes_slice(path, 0, MAX(slash, 1)),
                               memory_substring(path.data + slash + 1, path.size - slash - 1)};
}

static bool are_linked(int dir, const char *name, int other_dir, const char *other_name)
{
    struct stat one, other;

    return fstatat(dir, name, &one, AT_SYMLINK_NOFOLLOW) == 0 &&
           fstatat(other_dir, other_name, &other, AT_SYMLINK_NOFOLLOW) == 0 &&
           one.st_dev == other.st_dev && one.st_ino == other.st_ino;
}

/* The pool is idle by now, so a second worker's descriptor is free to borrow. */
static enum status make_link(struct site *site, struct bytes first_place, struct bytes place)
{
    struct split_path from = split(first_place), to = split(place);
    struct temporary_name temporary =
        site_temporary_name(site, &(struct node){.name = bytes_of_text(to.name)});
    int from_dir = -1, dir = -1;
    enum status st = site_folder(site, 1, from.folder, &from_dir);

    if (st == ST_OK && (st = site_folder(site, 0, to.folder, &dir)) == ST_OK &&
        !are_linked(dir, to.name, from_dir, from.name)) {
        unlinkat(dir, temporary.text, 0);
        if (linkat(from_dir, from.name, dir, temporary.text, 0) != 0)
            st = site_classify(fail_errno("cannot link it to %s", from.name));
        if (st == ST_OK)
            st = site_replace(site, dir, temporary.text, to.folder, to.name);
        if (st != ST_OK)
            unlinkat(dir, temporary.text, 0);
    }
    free(from.name);
    free(to.name);
    return st;
}

enum status hard_links_make(struct hard_links *links, struct site *site, link_listener *listen,
                            void *context)
{
    struct sql_rows *rows = sql_query(
        links->sql,
        "SELECT first.place, later.place, path, size FROM later CROSS JOIN first USING(identity)",
        "");
    enum status st = ST_OK;

    while (st == ST_OK && sql_next(rows)) {
        struct bytes first = sql_bytes(rows, 0), path = sql_bytes(rows, 2);
        char *text = memory_substring(path.data, path.size);

        st = listen(context, text, (uint64_t)sql_int(rows, 3),
                    first.data
                        ? make_link(site, first, sql_bytes(rows, 1))
                        : fail(ST_LOST, "it is another name of a file that could not be restored"));
        free(text);
    }
    sql_done(rows);
    return st == ST_OK ? sql_status(links->sql) : st;
}
