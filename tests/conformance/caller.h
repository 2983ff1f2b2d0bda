/* Calls to a home's one partner, of whatever kind, through the real hub. */
#pragma once

#include "proto/inventory.h"
#include "proto/survey.h"
#include "store/disk/home.h"
#include "store/partner/partner.h"

struct caller {
    struct env env;
    struct home *home;
    struct hub *hub;
    struct partner *partner;
    struct version version; /* A new one for each test. */

    struct reply reply; /* To the last call. */
    struct survey survey;
    struct inventory held; /* As the surveys have told it. */
};

/* cmocka's fixtures. The state starts as the home's path. */
int caller_open(void **state);
int caller_close(void **state);

struct partner *caller_connect(struct caller *caller);
/* Submits them all at once, and waits until each has come back. */
void caller_run(struct caller *caller, struct call *calls, size_t count);
/* Takes over the request's bulk. */
enum status caller_ask(struct caller *caller, struct request request);
/* Follows the pages from the last survey's mark, and checks the digest. */
void caller_survey(struct caller *caller);
struct root_set caller_heads(const struct caller *caller);

struct block_address caller_address(const struct caller *caller, uint32_t number);
/* The same for the same arguments. */
struct shared *sample_bytes(uint64_t seed, size_t size);
struct request put_request(struct block_address address, uint64_t seed, size_t size);
struct request get_request(struct block_address address, uint32_t offset, uint32_t length);
struct request delete_request(const struct inventory *blocks, struct root_set roots);
