/* The simulated clock and chance, the temporary folder, and the home. */
#include "tests/unit/world.h"

#include "base/file.h"

#include <dirent.h>
#include <sodium.h>
#include <stdio.h>
#include <sys/statvfs.h>

/* The first day of 2101. The times of real files then all lie safely in the past. */
#define START_US (INT64_C(4133980800) * 1000000)
#define SHARED_MEMORY "/dev/shm"
#define SHARED_MEMORY_BYTES_MIN (1024 * MIB)

/* Each look takes a microsecond, so that no two events have the same time. */
static int64_t simulated_steady_us(void *context)
{
    return ++((struct world *)context)->now_us;
}

static int64_t simulated_wall_ms(void *context)
{
    return (START_US + ((struct world *)context)->now_us) / 1000;
}

static void seeded_random(void *context, void *out, size_t size)
{
    uint8_t seed[randombytes_SEEDBYTES] = {0};

    store_be(seed, ++((struct world *)context)->draws, 8);
    randombytes_buf_deterministic(out, size, seed);
}

static int skip_fsync(void *context, int fd)
{
    (void)context, (void)fd;
    return 0;
}

/* SQLite syncs by itself, which costs nothing in shared memory. Containers have little of that. */
static char *make_temporary_folder(void)
{
    const char *parent = getenv("TMPDIR");
    struct statvfs shared;

    if (statvfs(SHARED_MEMORY, &shared) == 0 &&
        (uint64_t)shared.f_bavail * shared.f_frsize >= SHARED_MEMORY_BYTES_MIN)
        parent = SHARED_MEMORY;

    char *path = memory_printf("%s/kith-unit-XXXXXX", parent ? parent : "/tmp");

    assert_non_null(mkdtemp(path));
    return path;
}

void remove_tree(const char *path)
{
    int dir = -1;
    char *parent = memory_substring(path, (size_t)(strrchr(path, '/') - path));

    assert_ok(folder_open(AT_FDCWD, parent, &dir));
    assert_ok(file_remove_tree(dir, strrchr(path, '/') + 1));
    file_close(&dir);
    free(parent);
}

static enum status add_name(void *names, const char *name, unsigned char type)
{
    (void)type;
    strings_add(names, name);
    return ST_OK;
}

void list_sorted(int dir, struct strings *names)
{
    assert_ok(folder_list(dir, ".", add_name, names));
    strings_sort(names);
}

struct copying {
    const struct env *env;
    int from, to;
};

static void copy_folder(const struct copying *parents, const char *from, const char *to);

static enum status copy_entry(void *context, const char *name, unsigned char type)
{
    const struct copying *copying = context;
    struct buffer content = {0};

    if (type == DT_DIR) {
        copy_folder(copying, name, name);
        return ST_OK;
    }
    assert_ok(file_load(copying->from, name, SIZE_MAX, &content));

    int fd = openat(copying->to, name, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);

    assert_ok(file_write_stream(NULL, fd, buffer_bytes(&content), name));
    file_close(&fd);
    buffer_free(&content);
    return ST_OK;
}

static void copy_folder(const struct copying *parents, const char *from, const char *to)
{
    struct copying copying = {parents->env, -1, -1};

    assert_ok(folder_open(parents->from, from, &copying.from));
    assert_ok(folder_make(copying.env, parents->to, to, 0700, &copying.to));
    assert_ok(folder_list(copying.from, ".", copy_entry, &copying));
    file_close(&copying.from);
    file_close(&copying.to);
}

void copy_tree(struct world *world, const char *from, const char *to)
{
    remove_tree(to);
    copy_folder(&(struct copying){&world->env, AT_FDCWD, AT_FDCWD}, from, to);
}

struct world *world_new(void)
{
    const char *seed = getenv("KITH_SEED");

    return world_seeded(seed ? strtoull(seed, NULL, 10) : 0);
}

struct world *world_seeded(uint64_t seed)
{
    struct world *world = memory_zeroed(1, sizeof *world);
    struct secret_key master;

    world->env = env_system();
    world->env.context = world;
    world->env.wall_ms = simulated_wall_ms;
    world->env.steady_us = simulated_steady_us;
    world->env.random = seeded_random;
    world->env.fsync = skip_fsync;
    world->draws = seed << 40;
    world->folder = make_temporary_folder();

    char *path = world_path(world, "home");

    env_random(&world->env, &master, sizeof master);
    assert_ok(home_prepare(&world->env, path, &master, &world->home));
    world_configure(world, "node.listen", "none");
    assert_ok(home_complete(world->home));
    free(path);
    return world;
}

void world_free(struct world *world)
{
    disk_close(world->disk);
    home_close(world->home);
    for (size_t i = 0; i < world->host_count; i++) {
        account_close(world->hosts[i].account);
        free(world->hosts[i].folder);
    }
    remove_tree(world->folder);
    free(world->folder);
    free(world);
}

int world_set_up(void **state)
{
    *state = world_new();
    return 0;
}

int world_tear_down(void **state)
{
    world_free(*state);
    return 0;
}

void world_wait(struct world *world, int64_t ms)
{
    world->now_us += ms * 1000;
}

size_t world_draw(struct world *world, size_t least, size_t most)
{
    return least + (size_t)env_random_below(&world->env, most - least + 1);
}

struct shared *world_noise(struct world *world, size_t size)
{
    struct shared *noise = shared_new(size);

    env_random(&world->env, noise->data, size);
    return noise;
}

char *world_path(const struct world *world, const char *name)
{
    return memory_printf("%s/%s", world->folder, name);
}

static enum status set_one(void *context, struct buffer *text)
{
    const char **setting = context;

    return settings_set(text, setting[0], setting[1]);
}

void world_configure(struct world *world, const char *key, const char *value)
{
    assert_ok(home_edit_settings(world->home, set_one, (const char *[]){key, value}));
}

struct change {
    struct world *world;
    const struct host *host;
    enum standing standing;
};

static enum status admit(void *context, struct roster *roster)
{
    const struct change *change = context;
    struct card card = {.kind = PARTNER_PEER, .key = change->host->key};
    struct member *member;

    snprintf(card.name, sizeof card.name, "host%td", change->host - change->world->hosts);
    strings_add(&card.routes, "127.0.0.1:1"); /* Never dialled: the hub goes by the key. */
    assert_ok(roster_admit(roster, &change->world->env, &card, &member));
    member->it_gives = change->host->terms;
    card_free(&card);
    return ST_OK;
}

struct host *world_add_host(struct world *world, uint64_t space_bytes, double rate)
{
    struct secret_key seed;
    struct identity identity;
    int dir = -1;

    assert_true(world->host_count < HOSTS_MAX);

    char *path = memory_printf("%s/host%zu/account", world->folder, world->host_count);
    struct host *host = &world->hosts[world->host_count++];

    env_random(&world->env, &seed, sizeof seed);
    identity_from_seed(&seed, &identity);
    *host = (struct host){identity.public_key, identity.link_key, path,
                          .terms.space_bytes = space_bytes, .rate = rate};
    assert_ok(folder_make(&world->env, AT_FDCWD, path, 0700, &dir));
    host_restart(world, host, true);
    assert_ok(home_edit_roster(world->home, admit, &(struct change){world, host, STANDING_ACTIVE}));
    file_close(&dir);
    return host;
}

static enum status change_standing(void *context, struct roster *roster)
{
    const struct change *change = context;
    struct member *member = roster_find(roster, &change->host->key);

    member->standing = change->standing;
    member_revise(member, &change->world->env);
    return ST_OK;
}

void world_set_standing(struct world *world, const struct host *host, enum standing standing)
{
    assert_ok(
        home_edit_roster(world->home, change_standing, &(struct change){world, host, standing}));
}

void world_end_run(struct world *world)
{
    disk_close(world->disk);
    world->disk = NULL;
}

struct disk *world_run(struct world *world)
{
    world_end_run(world);
    assert_ok(disk_open(world->home, world_hub(world), &world->disk));
    return world->disk;
}

struct disk *world_run_afresh(struct world *world)
{
    world_end_run(world);
    assert_ok(home_discard_cache(world->home));
    return world_run(world);
}
