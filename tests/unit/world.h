/* A small world for the production code: a simulated clock, seeded randomness, one home, and
 * partners that run real accounts behind links of a given rate. Nothing in it waits for real time.
 * A failure here fails the test. */
#pragma once

#include "tests/unit/unit.h"

#include "base/memory.h"
#include "proto/inventory.h"
#include "store/disk/disk.h"
#include "store/partner/partner.h"
#include "store/shelf/account.h"

enum {
    HOSTS_MAX = 208,
    OPERATIONS_MAX = 32,
};

/* Encoded requests and replies with their bulk, both ways together. */
struct traffic {
    uint64_t calls[OPERATIONS_MAX], bytes[OPERATIONS_MAX];
};

/* A partner. Tests may change all from `terms` on. */
struct host {
    struct public_key key;
    struct link_key link_key;
    char *folder; /* The account's. Its parent has all that the host keeps. */
    struct account *account;
    const struct env *env; /* Tests may change it too. NULL means the world's. */
    struct terms terms;
    double rate; /* Bytes a second. */
    bool offline;
    /* Takes the place of host_serve(), to watch it or to misbehave. May be NULL. */
    void (*serve)(struct host *host, struct call *call);
    void *context;

    struct traffic traffic;
    int64_t busy_until_us;
};

struct world {
    struct env env;
    _Atomic int64_t now_us;
    _Atomic uint64_t draws;
    struct storage *storage; /* NULL unless it is watched; see storage.h. */
    char *folder;
    struct home *home;
    struct disk *disk; /* NULL until world_run(). */
    struct host hosts[HOSTS_MAX];
    size_t host_count;
};

/* KITH_SEED in the environment picks another run of chance than the usual one. */
struct world *world_new(void);
struct world *world_seeded(uint64_t seed);
void world_free(struct world *world);

/* For a test that finds a new world in its state. */
#define world_test(test) cmocka_unit_test_setup_teardown(test, world_set_up, world_tear_down)
int world_set_up(void **state);
int world_tear_down(void **state);

void world_wait(struct world *world, int64_t ms);
/* From `least` to `most`, both included. */
size_t world_draw(struct world *world, size_t least, size_t most);
struct shared *world_noise(struct world *world, size_t size);
/* A path in the world's temporary folder, for the caller to free. */
char *world_path(const struct world *world, const char *name);
void remove_tree(const char *path);
void list_sorted(int dir, struct strings *names);
/* Replaces whatever is at `to`. */
void copy_tree(struct world *world, const char *from, const char *to);

void world_configure(struct world *world, const char *key, const char *value);
struct host *world_add_host(struct world *world, uint64_t space_bytes, double rate);
void world_set_standing(struct world *world, const struct host *host, enum standing standing);
void world_end_run(struct world *world);
/* Ends the last run, and opens the disk as a new process would. */
struct disk *world_run(struct world *world);
/* The same on a machine that has lost its cache. */
struct disk *world_run_afresh(struct world *world);

/* The simulated network. */
struct hub *world_hub(struct world *world);
void world_reset_traffic(struct world *world);
uint64_t traffic_bytes(const struct traffic *traffic);

/* What an honest host does with a call. */
void host_serve(struct host *host, struct call *call);
/* Closes the account and opens it again, with or without the index that it had. */
void host_restart(struct world *world, struct host *host, bool keep_index);
struct usage host_usage(struct host *host);
/* The owner's requests, made straight to an honest host. */
struct request put_request(const struct block_address *address, struct bytes block, uint8_t flags);
/* Takes over the request's bulk. `bulk`, which may be NULL, is replaced by the reply's. */
MUST_CHECK enum status host_ask(struct host *host, struct request request, struct buffer *bulk);
/* Names the newest roots that it has, so that it agrees. */
void host_delete(struct host *host, const struct inventory *blocks);
/* What its account holds, whatever the owner believes. */
void host_inventory(struct host *host, struct inventory *out);
