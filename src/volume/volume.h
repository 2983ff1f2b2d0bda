/* A volume as the catalog has it: its last checkpoint, the log that goes on from there, and who may
 * write that. A record is never changed, but replaced by one with a higher key. So when forked
 * catalogs are merged, the newest epoch wins on every machine. */
#pragma once

#include "base/text.h"
#include "src/volume/heat.h"
#include "store/disk/tenancy.h"

enum {
    KIND_VOLUME = KIND_ANCHOR | KIND_TENANT | KIND_USER,
    KIND_VOLUME_SNAPSHOT,
    HOLDER_BYTES = 16,
};

/* Random, and new whenever the volume is taken over. Zeroed means nobody. */
struct holder {
    uint8_t bytes[HOLDER_BYTES];
};

struct volume_digits {
    char text[2 * TENANT_BYTES + 1];
};

/* The volume's content at one moment. Zeroed means none. */
struct instant {
    int64_t time_ms;
    struct extent *leaves; /* One for each. A size of 0 means all zeros. */
};

/* Zeroed means none. */
struct volume {
    char name[NAME_BYTES_MAX + 1];
    struct geometry geometry;
    struct chain_name log; /* Its tenant is the volume's id. */
    uint32_t log_first;    /* The first stripe that the checkpoint does not include. */
    uint32_t lossy_epoch;  /* The last whose log may have been cut short, or 0. */
    uint64_t serial;       /* Rises with each record. */
    struct holder holder;
    char machine[NAME_BYTES_MAX + 1]; /* The holder's name. */
    bool is_open;                     /* The holder has not said that it has stopped. */
    bool is_whole;                    /* The first copy is complete. */
    struct instant checkpoint;
    struct heat heat;
};

void instant_write(struct buffer *out, const struct geometry *geometry,
                   const struct instant *instant);
struct instant instant_read(struct cursor *in, const struct geometry *geometry);

/* One of zeros that nobody holds. ST_USAGE for a name that will not do. */
MUST_CHECK enum status volume_make(const struct env *env, const char *name,
                                   const struct geometry *geometry, struct volume *out);
void volume_free(struct volume *volume);
void volume_copy(struct volume *to, const struct volume *from);
/* Its id, in hex. */
struct volume_digits volume_digits(const struct volume *volume);
bool holder_equal(const struct holder *a, const struct holder *b);
/* The two are one record, read twice. */
bool volume_is_same(const struct volume *a, const struct volume *b);
/* ST_USAGE while the first copy is not complete. */
MUST_CHECK enum status volume_check_whole(const struct volume *volume);

MUST_CHECK enum status volume_decode(const struct entry *entry, struct volume *out);
/* `key` starts with the id of the volume that it belongs to, if any. */
bool volume_owns_key(const struct tenant *id, struct bytes key);
/* Puts the record in place of the volume's others. With `volume` NULL, only removes those. */
MUST_CHECK enum status volume_replace(struct disk *disk, struct draft *draft,
                                      const struct tenant *id, const struct volume *volume);

/* Each replaces `out`, and is ST_MISSING if there is none. `name` may also be the id, in hex. */
MUST_CHECK enum status volume_find(struct disk *disk, const char *name, struct volume *out);
MUST_CHECK enum status volume_load(struct disk *disk, const struct tenant *id, struct volume *out);

typedef enum status volume_visitor(void *context, const struct volume *volume);

MUST_CHECK enum status volume_each(struct disk *disk, volume_visitor *visit, void *context);
