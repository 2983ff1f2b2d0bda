/* The home folder. The key, the settings and the partners are plain files, which are replaced whole
 * under a lock. All in cache/ can be rebuilt from the partners (invariant 6). One thread at
 * a time. */
#pragma once

#include "proto/uplink.h"
#include "store/disk/settings.h"
#include "store/partner/roster.h"

#define HOME_CACHE "cache"
#define AS_OF_FILE "as-of"
#define KEY_FILE "key"
#define ROSTER_FILE "partners"

struct home {
    const struct env *env;
    char *path; /* Absolute. */
    int dir;
    struct secret_key master;
    struct identity identity;
    struct settings settings;
    struct uplink uplink; /* Follows the settings. */
    struct throttle *throttle;
    struct roster roster;
    int64_t as_of_ms; /* Not 0: pinned to that moment, and read-only until it is revived. */
};

/* Root may need a user's home, as to restore owners. What it then makes there and on folder
 * partners is to be the user's, who would otherwise be locked out. */
void home_respect_owner(struct env *env, const char *path);
/* Does the folder have a key? */
bool home_is_set_up(int dir);
/* Reads only the key, so that broken settings can be mended. ST_USAGE if there is no home. */
MUST_CHECK enum status home_open_bare(const struct env *env, const char *path, struct home **out);
MUST_CHECK enum status home_open(const struct env *env, const char *path, struct home **out);
void home_close(struct home *home);
/* Reads the settings and partners again. On failure the old ones stay. */
MUST_CHECK enum status home_reload(struct home *home);

/* Lays out a home that does not count as one until home_complete() has stored its key, so that an
 * attempt which fails can simply be repeated. With no `master`, draws a new key. ST_USAGE if there
 * is one already. */
MUST_CHECK enum status home_prepare(const struct env *env, const char *path,
                                    const struct secret_key *master, struct home **out);
MUST_CHECK enum status home_complete(struct home *home);

typedef enum status roster_editor(void *context, struct roster *roster);
typedef enum status settings_editor(void *context, struct buffer *text);

/* Each reads the file afresh, and stores the change durably if the editor returns ST_OK. */
MUST_CHECK enum status home_edit_roster(struct home *home, roster_editor *edit, void *context);
MUST_CHECK enum status home_edit_settings(struct home *home, settings_editor *edit, void *context);
MUST_CHECK enum status home_settings_text(const struct home *home, struct buffer *text);

/* Pins the home to a moment, or with 0 makes it writable again. */
MUST_CHECK enum status home_set_as_of(struct home *home, int64_t as_of_ms);
MUST_CHECK enum status home_check_writable(const struct home *home);
MUST_CHECK enum status home_discard_cache(struct home *home);

/* Paths, for the caller to free. */
char *home_file(const struct home *home, const char *name);
char *home_shelf(const struct home *home);
/* How partners know this machine. It has no routes if it neither listens nor has a relay. */
void home_card(const struct home *home, struct card *out);
/* The partner that `relay.via` names, with its direct addresses. ST_MISSING if that is not set. */
MUST_CHECK enum status home_relay(const struct home *home, const struct member **out,
                                  struct strings *addresses);

/* The public address that the router forwards to our `port`. */
struct mapping {
    char address[ADDRESS_BYTES_MAX + 1];
    unsigned port;
    int64_t expires_ms;
};

/* False if there is none on record. */
bool home_mapping(const struct home *home, struct mapping *out);
/* NULL drops the record. */
MUST_CHECK enum status home_set_mapping(const struct home *home, const struct mapping *mapping);

void master_key_encode(const struct secret_key *master, struct buffer *text);
MUST_CHECK enum status master_key_decode(const char *text, struct secret_key *out);
