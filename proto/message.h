/* Requests and replies. Each is a head and, for some, a second frame of bulk bytes.
 * Every request may be repeated without harm. docs/protocol.md has the layouts. */
#pragma once

#include "base/crypto.h"
#include "proto/address.h"

enum {
    PROTOCOL_VERSION = 1,
    TICKET_BYTES = 16,
    /* Roots of one owner that no other supersedes: more than one only after a fork. */
    ROOT_HEADS_MAX = 16,
    /* In a deletion or a revival, so that one request does not keep other owners waiting long. */
    REQUEST_SWATHS_MAX = 64,
    REPLY_TEXT_MAX = 200,
    FRAME_BYTES_MAX = BLOCK_BYTES_MAX + 1024,
};

enum operation {
    OP_PING = 1,
    OP_PAIR = 2,         /* Bulk: an offer. Reply: an answer. See pairing.h. */
    OP_SURVEY = 3,       /* Reply: see survey.h. */
    OP_PUT = 4,          /* Bulk: the block. */
    OP_GET = 5,          /* Reply's bulk: that part of the block. */
    OP_DELETE = 6,       /* Bulk: swaths. */
    OP_PUT_ROOT = 7,     /* Bulk: the root. */
    OP_GET_ROOT = 8,     /* Reply's bulk: the root. */
    OP_REVIVE = 9,       /* Bulk: swaths to take off hold. */
    OP_WHEREABOUTS = 10, /* Bulk: ours, and keys to ask about. Reply: those that it knows. */
    OP_DIAL_BACK = 11,   /* Bulk: one of our routes. Reply: why it does not work, if so. */
    OP_FENCE = 12,       /* Reply: the newest version that has claimed the tenant. */
};

enum {
    PUT_RESERVE = 1, /* May use the part of the quota that is kept for tidying up. */
    PUT_CONDEMN = 2, /* Other bytes at this address are wrong: put them on hold. */
    PUT_FENCED = 4,  /* Refuse it if a newer version has claimed the tenant. */
};

/* A moment in a host's inventory. Zeroed means before anything. */
struct mark {
    uint64_t epoch; /* Random; a new one whenever the host starts counting again. */
    uint64_t counter;
};

void mark_write(struct buffer *out, const struct mark *mark);
struct mark mark_read(struct cursor *in);

struct root_set {
    size_t count;
    struct root_id ids[ROOT_HEADS_MAX];
};

bool root_set_has(const struct root_set *set, const struct root_id *id);
/* Does nothing if it is there or the set is full. */
void root_set_add(struct root_set *set, const struct root_id *id);
void root_set_write(struct buffer *out, const struct root_set *set);
void root_set_read(struct cursor *in, struct root_set *out);

struct request {
    enum operation op;
    struct block_address address; /* PUT, GET. FENCE: only its version. */
    struct tenant tenant;         /* FENCE, and PUT with PUT_FENCED. */
    uint8_t flags;                /* PUT */
    uint64_t checksum;            /* PUT */
    uint32_t offset, length;      /* GET */
    int64_t as_of_ms;             /* SURVEY, GET, REVIVE: by the host's clock; 0 is now. */
    struct mark since;            /* SURVEY */
    struct root_id root;          /* GET_ROOT */
    struct root_set roots;        /* PUT_ROOT: those it supersedes. DELETE: those we know. */
    struct shared *bulk;          /* Owned. */
};

/* Zeroed means an empty success. */
struct reply {
    enum status status;
    struct buffer body; /* For a failure, its explanation. */
    struct shared *bulk;
};

/* Random, and new for each request. It pairs a reply with its request and keeps it fresh. */
struct ticket {
    uint8_t bytes[TICKET_BYTES];
};

/* A request on its way, and then its reply. Whoever carries it out owns it until it is done. */
struct call {
    struct request request;
    struct reply reply;
    struct ticket ticket;
    int64_t done_us;
    struct call *next;
};

/* First in, first out. Zeroed means empty. */
struct call_queue {
    struct call *first, *last;
    size_t count;
};

void call_queue_push(struct call_queue *queue, struct call *call);
/* NULL if it is empty. */
struct call *call_queue_pop(struct call_queue *queue);
/* Empties `from` onto the end of `to`. */
void call_queue_move(struct call_queue *from, struct call_queue *to);
/* The same, failing each call with `status` and this thread's explanation. */
void call_queue_fail(struct call_queue *from, enum status status, struct call_queue *to);
/* Frees what the call holds, not the call. */
void call_clear(struct call *call);

void reply_clear(struct reply *reply);
/* Sets the status and, for a failure, makes this thread's explanation the body. */
void reply_conclude(struct reply *reply, enum status status);
/* The reverse: returns the status, and makes a failure's body this thread's explanation. */
MUST_CHECK enum status reply_raise(const struct reply *reply);

void request_encode(const struct request *request, const struct ticket *ticket, struct buffer *out);
/* Fills `ticket` even on failure, with zeros if there is none. Leaves the bulk alone. */
MUST_CHECK enum status request_decode(struct bytes head, struct ticket *ticket,
                                      struct request *out);
/* A put's block has a size that the format allows, and the checksum that it was sent with. */
MUST_CHECK enum status request_check_block(const struct request *request);
/* A root has a size that the format allows. */
MUST_CHECK enum status request_check_root(const struct request *request);

/* The head is authenticated with the pair's reply key. The bulk is the owner's own ciphertext,
 * which has its own keyed checksums. */
void reply_encode(const struct env *env, const struct secret_key *key, const struct ticket *ticket,
                  const struct reply *reply, struct buffer *out);
MUST_CHECK enum status reply_decode(const struct secret_key *key, struct bytes head,
                                    struct ticket *ticket, struct reply *out);
