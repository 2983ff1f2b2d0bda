/* The stack of folders being listed, merged with the sources that lie below each. */
#include "src/snapshot/explorer.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/path.h"
#include "src/snapshot/names.h"
#include "src/snapshot/node.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

struct level {
    struct shared *path;
    size_t trusted;
    struct names *names; /* NULL for a folder that only lies on the way to a source. */
    const char *name;    /* Its next listed name, or NULL. */
    unsigned char type;
    char *marker; /* The name of a marker that it has, which excludes all else, or NULL. */
    bool broken;  /* Its listing ended early. */
    size_t first_below, end_below; /* The sources below it that are still to come. */
    size_t source;
    size_t floor; /* As patterns_match() has it: where the name of that source starts. */
    dev_t device;
    ino_t inode;
    bool is_source;
};

struct explorer {
    const struct sources *sources;
    const struct rules *rules;
    bool images, begun;
    int spill_dir;
    struct level *levels;
    size_t depth;
    struct beneath beneath;
    struct buffer path;
};

/* An entry that is about to be looked at. */
struct candidate {
    bool listed; /* By its folder. Otherwise it only lies on the way to a source. */
    bool excluded;
    size_t first, end; /* The sources at or below it. */
};

struct explorer *explorer_new(const struct sources *sources, const struct rules *rules, bool images,
                              int spill_dir)
{
    struct explorer explorer = {
        .sources = sources, .rules = rules, .images = images, .spill_dir = spill_dir};

    return memory_copy(&explorer, sizeof explorer);
}

static void pop(struct explorer *explorer)
{
    struct level *level = &explorer->levels[--explorer->depth];

    shared_release(level->path);
    names_free(level->names);
    free(level->marker);
}

void explorer_free(struct explorer *explorer)
{
    if (!explorer)
        return;
    while (explorer->depth)
        pop(explorer);
    free(explorer->levels);
    beneath_free(&explorer->beneath);
    buffer_free(&explorer->path);
    free(explorer);
}

static void list_level(struct explorer *explorer, struct level *level, struct sighting *out)
{
    int dir = beneath_open(&explorer->beneath, shared_bytes(level->path), level->trusted);
    enum status st = dir < 0 ? ST_IO : names_read(dir, explorer->spill_dir, &level->names);

    if (st == ST_OK)
        st = names_next(level->names, &level->name, &level->type);
    if (st == ST_OK && !out->is_source)
        level->marker = rules_find_marker(explorer->rules, dir);
    out->marked = level->marker != NULL;
    out->unlisted = st != ST_OK;
    if (st != ST_OK && (errno != ENOENT || out->is_source)) {
        status_explain_errno("cannot list it");
        memory_replace(&out->why, status_text());
    }
}

/* `explorer->path` is the folder's. */
static void enter(struct explorer *explorer, const struct candidate *candidate, bool list,
                  struct sighting *out)
{
    struct level level =
        explorer->depth ? explorer->levels[explorer->depth - 1] : (struct level){0};

    level = (struct level){
        .path = shared_copy(buffer_bytes(&explorer->path)),
        .trusted = out->followed ? explorer->path.size : level.trusted,
        .first_below = candidate->first + out->is_source,
        .end_below = candidate->end,
        .source = out->source,
        .floor = out->is_source ? explorer->path.size - MIN(out->name.size, explorer->path.size)
                                : level.floor,
        .device = out->is_source ? out->info.st_dev : level.device,
        .inode = out->info.st_ino,
        .is_source = out->is_source,
    };
    out->sight = SIGHT_ENTER;
    out->unlisted = true;
    out->trusted = level.trusted;
    shared_release(out->folder);
    out->folder = shared_hold(level.path);
    if (list && explorer->depth >= TREE_DEPTH_MAX)
        memory_replace(&out->why, "it is nested too deeply");
    else if (list)
        list_level(explorer, &level, out);
    explorer->levels = memory_grow(explorer->levels, explorer->depth, sizeof level);
    explorer->levels[explorer->depth++] = level;
}

static void consider_folder(struct explorer *explorer, const struct candidate *candidate,
                            struct sighting *out)
{
    const struct level *level = &explorer->levels[explorer->depth - 1];
    bool own = rules_is_own(explorer->rules, &out->info),
         leads_on = candidate->first < candidate->end;
    bool included = candidate->listed && !candidate->excluded && !own;

    out->fenced = included && !out->is_source && explorer->rules->one_file_system &&
                  out->info.st_dev != level->device;
    if (out->is_source || included || leads_on)
        enter(explorer, candidate, out->is_source ? !own : included && !out->fenced, out);
    else
        out->sight = own ? SIGHT_OWN : SIGHT_EXCLUDED;
    if (own && out->is_source)
        memory_replace(&out->why,
                       "it is Kith's own shelf, cache or mount, which is never backed up");
}

/* Links are followed on the way to a source, and at one that leads to a folder, but never inside
 * another source, where the link itself is what is saved. */
static bool look(struct explorer *explorer, const struct candidate *candidate, struct sighting *out)
{
    const char *name = buffer_text(&out->name);
    int dir = beneath_open(&explorer->beneath, shared_bytes(out->folder), out->trusted);
    struct stat behind;

    if (dir < 0 || fstatat(dir, name, &out->info, AT_SYMLINK_NOFOLLOW) != 0)
        return false;
    out->has_info = true;
    if (!S_ISLNK(out->info.st_mode) || candidate->first == candidate->end || candidate->listed)
        return true;
    if (fstatat(dir, name, &behind, 0) != 0)
        return out->is_source && !explorer->images;
    out->followed = !out->is_source || explorer->images ||
                    (S_ISDIR(behind.st_mode) && explorer->sources->items[candidate->first].follow);
    if (out->followed)
        out->info = behind;
    return true;
}

static void report_missing(const struct explorer *explorer, size_t source, struct sighting *out)
{
    out->sight = SIGHT_MISSING;
    out->source = source;
    out->name.size = 0;
    shared_release(out->folder);
    out->folder = shared_copy(bytes_of_text(explorer->sources->items[source].path));
    if (!explorer->sources->items[source].follow && !text_is_utf8(shared_bytes(out->folder))) {
        char *why = memory_printf("%s; its line is not UTF-8, so save the list as that", out->why);

        free(out->why);
        out->why = why;
    }
}

/* Returns false, having used up only the first source, if that cannot be reached. */
static bool consider(struct explorer *explorer, const struct candidate *candidate,
                     struct sighting *out)
{
    bool leads_on = candidate->first < candidate->end, seen = look(explorer, candidate, out);

    if (seen && S_ISDIR(out->info.st_mode)) {
        consider_folder(explorer, candidate, out);
    } else if (leads_on && (!seen || !out->is_source)) {
        if (seen)
            errno = S_ISLNK(out->info.st_mode) ? ELOOP : ENOTDIR;
        sighting_fail(out, errno == ELOOP && seen ? "reach it behind a link inside another source"
                                                  : "reach it");
        report_missing(explorer, candidate->first, out);
        return false;
    } else if (!seen) {
        sighting_fail(out, "look at it");
    } else if (candidate->excluded && !out->is_source) {
        out->sight = SIGHT_EXCLUDED;
    }
    return true;
}

/* The name in this folder that leads to the source. */
static struct bytes component_towards(const struct explorer *explorer, const struct level *level,
                                      size_t source)
{
    const char *rest = explorer->sources->items[source].path + level->path->size;

    rest += *rest == '/';
    return bytes_at(rest, strcspn(rest, "/"));
}

static struct candidate choose(struct explorer *explorer, const struct level *level,
                               struct sighting *out)
{
    struct candidate candidate = {.first = level->first_below, .end = level->first_below};
    bool more_below = level->first_below < level->end_below;
    struct bytes name = level->name ? bytes_of_text(level->name) : bytes_at(NULL, 0);
    struct bytes towards =
        more_below ? component_towards(explorer, level, level->first_below) : name;

    candidate.listed = level->name && bytes_compare(name, towards) <= 0;
    buffer_set(&out->name, candidate.listed ? name : towards);
    while (candidate.end < level->end_below &&
           bytes_equal(component_towards(explorer, level, candidate.end), buffer_bytes(&out->name)))
        candidate.end++;
    buffer_set(&explorer->path, shared_bytes(level->path));
    path_append(&explorer->path, buffer_bytes(&out->name));
    out->is_source = candidate.first < candidate.end &&
                     strlen(explorer->sources->items[candidate.first].path) == explorer->path.size;
    out->source = out->is_source ? candidate.first : level->source;
    candidate.excluded =
        candidate.listed &&
        ((level->marker && strcmp(level->marker, level->name) != 0) ||
         patterns_match(&explorer->rules->exclude, buffer_text(&explorer->path), level->floor));
    return candidate;
}

static void begin(struct explorer *explorer, struct sighting *out)
{
    const struct sources *sources = explorer->sources;

    explorer->begun = true;
    buffer_set(&explorer->path, bytes_of_text("/"));
    buffer_set(&out->name, bytes_of_text("root"));
    out->is_source = sources->count && strcmp(sources->items[0].path, "/") == 0;
    out->source = out->is_source ? 0 : NO_SOURCE;
    out->followed = true;
    if (stat("/", &out->info) != 0)
        out->info = (struct stat){.st_mode = S_IFDIR};
    enter(explorer, &(struct candidate){.end = sources->count}, out->is_source, out);
}

static void step(struct explorer *explorer, size_t index, struct sighting *out)
{
    struct level *level = &explorer->levels[index];
    struct candidate candidate = choose(explorer, level, out);
    bool plain = candidate.first == candidate.end &&
                 (candidate.excluded || (level->type != DT_DIR && level->type != DT_UNKNOWN));

    out->sight = plain && candidate.excluded ? SIGHT_EXCLUDED : SIGHT_ENTRY;
    out->folder = shared_hold(level->path);
    out->trusted = level->trusted;

    bool used = plain || consider(explorer, &candidate, out);

    level = &explorer->levels[index]; /* Entering a folder may have moved it. */
    level->first_below =
        used && out->sight == SIGHT_ENTER ? candidate.end : MIN(candidate.first + 1, candidate.end);
    if (used && candidate.listed && names_next(level->names, &level->name, &level->type) != ST_OK)
        level->broken = true;
}

void explorer_next(struct explorer *explorer, struct sighting *out)
{
    struct buffer name = out->name;

    out->name = (struct buffer){0};
    sighting_free(out);
    out->name = name;
    out->name.size = 0;
    if (!explorer->begun) {
        begin(explorer, out);
        return;
    }
    if (!explorer->depth)
        return;

    struct level *level = &explorer->levels[explorer->depth - 1];

    if (level->name || level->first_below < level->end_below) {
        step(explorer, explorer->depth - 1, out);
        return;
    }
    out->sight = SIGHT_LEAVE;
    out->folder = shared_hold(level->path);
    out->is_source = level->is_source;
    out->info = (struct stat){.st_dev = level->device, .st_ino = level->inode};
    out->unlisted = level->broken;
    if (level->broken)
        memory_replace(&out->why, "cannot list all of it: a temporary file failed");
    pop(explorer);
}
