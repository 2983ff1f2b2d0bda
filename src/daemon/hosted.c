/* Finding the home's shelf, and an owner's account on it. */
#include "src/daemon/hosted.h"

#include <stdlib.h>

struct shelf *hosted_shelf(const struct home *home)
{
    char *path = home_shelf(home);
    struct shelf *shelf = shelf_new(home->env, path, &home->identity.public_key);

    free(path);
    return shelf;
}

enum status hosted_make_shelf(const struct home *home, bool *made)
{
    char *path = home_shelf(home);
    enum status st = shelf_create(home->env, path, &home->identity.public_key, made);

    free(path);
    return st;
}

enum status hosted_usage(const struct home *home, const struct member *member, struct usage *out)
{
    struct shelf *shelf = hosted_shelf(home);
    struct account *account;
    enum status st = shelf_account(shelf, &member->card.key, false, &account);

    *out = (struct usage){.quota_bytes = member->we_give.space_bytes,
                          .hold_ms = member->we_give.hold_ms};
    if (st == ST_OK)
        st = account_glance(account, &member->we_give, out);
    shelf_free(shelf);
    return st == ST_MISSING ? ST_OK : st;
}
