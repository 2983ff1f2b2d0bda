/* All our partners at once: errands to them, surveys of them, and the loop that runs both.
 * One thread at a time. Callbacks run only inside circle_pump(), and never call it themselves. */
#pragma once

#include "store/disk/home.h"
#include "store/disk/seat.h"
#include "store/disk/stripe.h"

/* A partner that is busy and has been quiet for this long, beyond its usual pace, has stalled. */
#define STALL_US INT64_C(3000000)

struct errand;
typedef void errand_done(struct errand *errand);

/* A call to one seat. The circle frees it once `done` has returned. */
struct errand {
    struct call call;
    struct seat *seat;
    errand_done *done; /* May take the reply's parts. NULL once abandoned. */
    void *owner;
    size_t tag; /* The owner's to use. */

    int64_t sent_us;
    size_t bytes;
    struct errand *before, *after;
};

struct circle {
    const struct env *env;
    struct home *home;
    struct hub *hub;
    struct report_store *reports;
    struct coder *coder;

    struct seat **seats; /* Each stays where it is, whatever becomes of its member. */
    size_t count;
    struct errand *errands;
    struct reading *readings; /* Those under way; the reader keeps this list. */
    int64_t patience_us; /* How long a partner that drops out is waited for, if it is needed. */
    uint64_t setbacks;   /* Rises whenever a block turns out to be gone or damaged. */
    double due_floor;    /* Placement's clock. */
};

/* Borrows the home and the hub. Calls nobody yet. */
MUST_CHECK enum status circle_open(struct home *home, struct hub *hub, struct circle **out);
void circle_close(struct circle *circle);
/* Seats a folder that is only read, and only by this process. */
void circle_add_carried(struct circle *circle, const struct card *card);
/* NULL if the partner has none. */
struct seat *circle_seat(const struct circle *circle, const struct public_key *key);
/* Follows changes in the home's roster. Returns true if there is someone new to call. */
bool circle_reseat(struct circle *circle);

/* Takes over the request's bulk. The circle itself notes what the reply says about the partner. */
struct errand *circle_send(struct circle *circle, struct seat *seat, const struct request *request,
                           errand_done *done, void *owner);
/* Sends a block, which stays the caller's. `request` has its address and flags. */
struct errand *circle_put(struct circle *circle, struct seat *seat, struct request request,
                          struct shared *block, errand_done *done, void *owner);
/* The owner's errands go on, and it hears no more of them. */
void circle_abandon(struct circle *circle, const void *owner);
/* For circle_close(), once the partners have handed every errand back: frees them unread. */
void circle_drop_errands(struct circle *circle);
/* Deals with the replies that are there, or waits a moment for one. ST_INTERRUPTED at most. */
MUST_CHECK enum status circle_pump(struct circle *circle, bool wait);
/* Sends one request and waits. Returns the reply's status; the caller clears `reply`. */
MUST_CHECK enum status circle_call(struct circle *circle, struct seat *seat,
                                   const struct request *request, struct reply *reply);

/* Counts the block as an erasure from now on, here and in later runs, and names the partner. */
void circle_blame(struct circle *circle, struct seat *seat, const struct block_address *address,
                  enum status why);
/* Forgets that a block was damaged. */
void circle_absolve(struct circle *circle, struct seat *seat, const struct block_address *address);
/* Puts the seat online for ST_OK, and otherwise offline, with this thread's explanation. */
void circle_note_presence(struct circle *circle, struct seat *seat, enum status outcome);

size_t circle_givers(const struct circle *circle);
size_t circle_givers_online(const struct circle *circle);
/* Those that gave us space and are being replaced, whether leaving or lost. */
size_t circle_leaving(const struct circle *circle);
/* A giver whose blocks go to a disk, or NULL. While there is one, nothing may be given up. */
const struct seat *circle_shipped_to(const struct circle *circle);
/* The seat's rate, or where that has not been measured the best guess. Never 0. */
double circle_rate(const struct circle *circle, const struct seat *seat, enum direction direction);
/* Appends "name: why; ..." for each giver that is not online. */
void circle_describe_absent(const struct circle *circle, struct buffer *out);
