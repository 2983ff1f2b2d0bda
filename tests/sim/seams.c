/* What the production code takes from outside without going through `struct env`. The linker sends
 * these calls here (--wrap, in tests.am), and SQLite's writes and syncs are caught as it makes
 * them. None of them has a context, hence the one variable. */
#include "tests/sim/sim.h"

#include "src/snapshot/node.h"
#include "store/shelf/locker.h"

#include <dlfcn.h>
#include <errno.h>
#include <sched.h>
#include <sqlite3.h>
#include <sys/file.h>
#include <unistd.h>

enum {
    LOCK_POLL_US = 5000
};

static _Thread_local struct computer *current;

__typeof__(hub_new) __wrap_hub_new;
__typeof__(sched_getaffinity) __wrap_sched_getaffinity;
__typeof__(flock) __wrap_flock, __real_flock;
__typeof__(unlinkat) __wrap_unlinkat, __real_unlinkat;
__typeof__(node_from_stat) __wrap_node_from_stat, __real_node_from_stat;
__typeof__(locker_bin_stamps) __wrap_locker_bin_stamps, __real_locker_bin_stamps;
__typeof__(crypto_link_key) __wrap_crypto_link_key, __real_crypto_link_key;

struct computer *seams_enter(struct computer *computer)
{
    struct computer *before = current;

    current = computer;
    return before;
}

struct computer *seams_current(void)
{
    return current;
}

struct hub *__wrap_hub_new(const struct env *env, const struct identity *self,
                           const struct uplink *uplink, const char *cache)
{
    (void)self, (void)uplink, (void)cache;
    return network_hub(env->context);
}

/* So that pools have no threads. */
int __wrap_sched_getaffinity(pid_t process, size_t size, cpu_set_t *allowed)
{
    (void)process;
    CPU_ZERO_S(size, allowed);
    CPU_SET_S(0, size, allowed);
    return 0;
}

/* The process that has the lock needs its turn to release it. */
int __wrap_flock(int fd, int how)
{
    int result;

    while ((result = __real_flock(fd, how | LOCK_NB)) != 0 && errno == EWOULDBLOCK &&
           !(how & LOCK_NB))
        turns_sleep(current->sim, current->sim->world->now_us + LOCK_POLL_US);
    return result;
}

/* A process that was killed does not tidy up. */
int __wrap_unlinkat(int dir, const char *name, int flags)
{
    return current && current->storage.stopped ? 0 : __real_unlinkat(dir, name, flags);
}

/* Inodes and real times differ from run to run. Only a file's mtime is by the simulated clock. */
struct node __wrap_node_from_stat(struct bytes name, const struct stat *info)
{
    struct stat steady = *info;

    steady.st_ino = steady.st_dev = 0;
    if (!S_ISREG(info->st_mode))
        steady.st_mtim = (struct timespec){0};
    steady.st_ctim = steady.st_mtim;
    return __real_node_from_stat(name, &steady);
}

/* Real stamps move in steps of real time, and so miss a change in some runs only. */
void __wrap_locker_bin_stamps(struct locker *locker, int64_t stamps[BLOCK_BINS])
{
    __real_locker_bin_stamps(locker, stamps);
    for (unsigned bin = 0; bin < BLOCK_BINS; bin++)
        stamps[bin] = stamps[bin] ? 1 + current->storage.upheavals : 0;
}

/* Only to save time: each reading of a roster would repeat this for every member. */
bool __wrap_crypto_link_key(const struct public_key *key, struct link_key *out)
{
    struct sim *sim = current ? current->sim : NULL;

    for (size_t i = 0; sim && i < sim->world->host_count; i++)
        if (public_key_equal(key, &sim->world->hosts[i].key)) {
            *out = sim->world->hosts[i].link_key;
            return true;
        }
    return __real_crypto_link_key(key, out);
}

static ssize_t write_for_sqlite(int fd, const void *data, size_t size, off_t offset)
{
    return current ? current->storage.env.pwrite(current, fd, data, size, offset)
                   : pwrite(fd, data, size, offset);
}

/* SQLite has no hook for it. */
INTERPOSED int fdatasync(int fildes)
{
    return current ? current->storage.env.fsync(current, fildes) : 0;
}

void seams_init(void)
{
    sqlite3_vfs *files = sqlite3_vfs_find(NULL);

    assert_int_equal(
        files->xSetSystemCall(files, "pwrite64", (sqlite3_syscall_ptr)write_for_sqlite), SQLITE_OK);
    assert_ptr_equal(dlsym(RTLD_DEFAULT, "fdatasync"), fdatasync);
    sqlite3_test_control(SQLITE_TESTCTRL_PRNG_SEED, 1, NULL);
}
