/* The simulator: an owner's machines and their partners, all running the production code in one
 * process, in the world of tests/unit. The seed decides everything. docs/testing.md states the
 * properties. Breaking one ends the process. */
#pragma once

#include "tests/unit/storage.h"
#include "tests/unit/tree.h"

#include "src/snapshot/observer.h"
#include "store/disk/shape.h"

#include <pthread.h>
#include <semaphore.h>

/* The same path in every run, since snapshots record it. */
#define SIM_SOURCE "/proc/self/cwd/files"
#define NEVER_US INT64_MAX
/* For a function that takes the place of the C library's, in the other libraries too. */
#define INTERPOSED __attribute__((visibility("default")))

enum {
    MACHINE_FIRST,
    MACHINE_SECOND,   /* It has the same key. */
    MACHINE_EXAMINER, /* Recovered from the kit for each examination. It only reads. */
    MACHINES,

    EXIT_VIOLATED = 3,
    EXIT_BY_SIGNAL = 128,
};

/* What is counted. Each seed allows some of the faults. */
enum event {
    FAULT_LOST,
    FAULT_LATE,
    FAULT_REPEATED,
    FAULT_PARTITION,
    FAULT_KILL,
    FAULT_POWER_CUT,
    FAULT_IO_ERROR,
    FAULT_FULL,
    FAULT_ROT,
    FAULT_SHELF_WIPED,
    FAULT_SHELF_ROLLED_BACK,
    FAULT_LIAR,
    FAULT_PARTNER_REPLACED,
    FAULT_HOME_WIPED,
    FAULT_HOME_ROLLED_BACK,
    FAULT_SECOND_MACHINE, /* Those from here on are the story's doing, and no mishaps. */
    FAULT_OVERLAP,
    EVENT_COMMAND,
    EVENT_DELETION,
    EVENT_RESTORE_OWED,
    EVENT_RESTORE_REFUSED,
    EVENT_HEALING,
    EVENT_KINDS,
};

struct computer {
    struct storage storage; /* First, so that an env's context leads here. */
    struct sim *sim;
    char *folder;     /* All that it stores. */
    char *old_folder; /* A copy from some time before, or NULL. */
    bool loses_power; /* When it stops. Otherwise it is only killed. */
};

struct span {
    int64_t from_us, until_us;
};

struct peer {
    struct computer computer;
    struct host *host;
    enum standing standing;
    /* It has lost or spoiled something, lies, or has been given up. Only healing ends that. */
    bool bad;
    struct span away[MACHINES];
    unsigned lies;              /* A bit for each kind. */
    struct buffer stale_survey; /* The first that it gave as a liar. */
    struct inventory vouched_blocks;
    struct root_set vouched_roots;
    struct inventory disowned_blocks; /* It has called them damaged, and not taken them since. */
};

/* A backup that was begun. Its snapshot's tag is its index. */
struct record {
    struct tree tree;
    int tolerance; /* It must restore with this many partners bad or away. -1 is no promise. */
    bool forgotten;
    bool in_making; /* Its backup is running, and may yet take the snapshot back and fail. */
};

struct process {
    int64_t wake_us;
    sem_t turn;
};

struct sim {
    struct world *world;
    struct shape shape;
    bool verbose;
    bool keeps_files; /* After a failure. */
    uint64_t digest;  /* Of all that has been said, and all that has crossed the network. */
    uint64_t counts[EVENT_KINDS];

    struct computer machines[MACHINES];
    struct peer peers[HOSTS_MAX]; /* As many as the world has hosts. */

    unsigned per_mille[FAULT_REPEATED + 1]; /* Of calls that are lost, late and repeated. */
    enum operation unlucky;                 /* If not 0, only calls of this kind are. */
    struct message *messages;               /* On their way, the next to arrive first. */
    struct process processes[2], *running;

    /* One machine has pruned while the other wrote. If that one is cut off before it has mended
     * its commit, or a merge keeps what either removed, data is lacking. Only healing ends that. */
    bool crossed;
    /* The last machine that dealt with a loss. Another may merge what was lost back in. */
    const struct computer *salvager;

    struct tree files;
    struct record *records;
    size_t record_count;
};

/* sim.c. The current folder becomes the world's. */
struct sim *sim_new(uint64_t seed, bool verbose);
void sim_free(struct sim *sim);
/* Sets the shape, adds the partners, and gives the first machine its home. */
void sim_form_circle(struct sim *sim, struct shape shape, size_t partners, int64_t hold_ms);
struct peer *sim_add_peer(struct sim *sim, int64_t hold_ms);
void sim_print_kit(struct sim *sim);
void sim_change_file(struct sim *sim, size_t index, size_t bytes);
PRINTF_LIKE(2) void sim_say(struct sim *sim, const char *format, ...);
PRINTF_LIKE(2) _Noreturn void sim_fail(struct sim *sim, const char *format, ...);
size_t sim_draw(struct sim *sim, size_t least, size_t most);
bool sim_one_in(struct sim *sim, size_t count);
const char *computer_name(const struct computer *computer);
/* Starts a computer that has stopped, or stops and starts one that is idle. */
void computer_reboot(struct computer *computer);
void peer_shut_down(struct peer *peer);
void peer_boot(struct peer *peer);
/* Those that are bad, and those with an absence from `machine` if that is not NULL. */
int sim_count_bad(const struct sim *sim, const struct computer *machine);
bool peer_is_away(const struct peer *peer, const struct computer *machine);

/* turns.c. Processes take turns, and the clock moves only when all are waiting. */
void turns_init(struct sim *sim);
/* Until that time, or an earlier one to which someone lowers the process's `wake_us`. */
void turns_sleep(struct sim *sim, int64_t until_us);
/* Runs `work` for both, as two processes. The second starts after `delay_us`. */
void turns_overlap(struct sim *sim, void (*work)(void *), void *first, void *second,
                   int64_t delay_us);

/* network.c */
struct hub *network_hub(struct computer *machine);
int64_t network_next_us(const struct sim *sim);
void network_deliver_next(struct sim *sim);
bool network_is_calm(const struct sim *sim);

/* seams.c. Says whose code this thread runs from now on, and returns whose it ran. NULL is the
 * simulator's own. */
void seams_init(void);
struct computer *seams_enter(struct computer *computer);
struct computer *seams_current(void);

/* liar.c */
void liar_begin(struct peer *peer);

/* vouched.c */
/* After the partner has dealt with the call. */
void vouched_note(struct peer *peer, const struct call *call);
void vouched_forget(struct peer *peer);
void vouched_check(struct peer *peer);

/* shelves.c. By the files, whatever anyone says or believes. */
struct placing {
    unsigned incomplete; /* Stripes that would not outlast m bad partners. */
    unsigned rootless;   /* Good partners without a sound copy of the disk's root. */
};

struct placing shelves_weigh(struct sim *sim, struct disk *disk);

/* commands.c. Each is what `kith` does, in a process of its own. */
enum verb {
    VERB_BACKUP,
    VERB_FORGET, /* And prune. */
    VERB_CLEAN,
    VERB_CHECK,
    VERB_RESTORE,
    VERB_PUBLISH, /* Also takes in the user's changes of partners. */
    VERB_SALVAGE, /* A prune that gives up unreadable roots. */
};

struct command {
    struct computer *machine;
    enum verb verb;
    size_t record;   /* For a backup, from sim_add_record(). */
    uint64_t doomed; /* Bit i is record i: those to forget, or those that a check finds lost. */
    bool gives_way;  /* For the cleaner. */

    enum status status;
    bool found_loss;        /* After a check. */
    bool saved_at_risk;     /* After a backup. */
    struct placing placing; /* After a backup or the cleaner. */
};

size_t sim_add_record(struct sim *sim);
/* `argument` is a command. */
void command_run(void *argument);
void machine_set_up(struct computer *machine);
void machine_wipe(struct computer *machine);
struct observer machine_observer(struct computer *machine);
bool machine_has_home(const struct computer *machine);
bool machine_has_journal(const struct computer *machine);
enum status machine_recover(struct computer *machine);

/* verdict.c */
/* After a command has succeeded: promises what the shelves show to be fully placed. */
struct placing verdict_promise(struct sim *sim, struct disk *disk);
/* Restores every snapshot, and holds the outcome against the promises. */
enum status verdict_restore(struct computer *machine, struct disk *disk);
/* The same from the kit alone, with `absent` more partners switched off. */
void verdict_examine(struct sim *sim, int absent);
/* Ends all faults, and demands that full redundancy returns. True if something had been lost. */
bool verdict_heal(struct sim *sim, struct computer *machine);
size_t record_of(const struct sim *sim, const struct strings *tags);

/* mishaps.c */
/* Makes this fault happen now, or lays it in wait for the next commands. */
void mishap_cause(struct sim *sim, enum event fault, struct computer *machine, int bad_max);
/* Every computer loses power at once. */
void mishap_black_out(struct sim *sim);
void peer_wipe(struct peer *peer);
void computer_save(struct computer *computer);
/* To when it was last saved. */
void computer_roll_back(struct computer *computer);
/* Calms the network, and calls off the crashes and errors that lie in wait. */
void mishaps_subside(struct sim *sim);
/* Also ends partitions, and makes room on full disks. */
void mishaps_pass(struct sim *sim);
/* Ends the rest too. What has been damaged stays so. */
void mishaps_end(struct sim *sim);

/* apart.c */
/* Returns the child's exit status, as a shell would. */
int run_apart(void (*work)(void *), void *argument);
/* Zeroed, and never freed. */
void *shared_with_children(size_t size);

/* story.c */
void story_tell(struct sim *sim, bool crowded);
/* One machine prunes again and again, just while the other prunes or backs up. */
void story_tell_rivalry(struct sim *sim, bool crowded);
