#include "systems/lmdb.h"

#include <err.h>
#include <lmdb.h>
#include <stdlib.h>
#include <unistd.h>

#define MAP_SIZE ((size_t)1 << 30)

struct session {
    MDB_env *env;
    MDB_txn *txn;
    MDB_dbi dbi;
};

static void check(int code)
{
    if (code != MDB_SUCCESS)
        errx(1, "LMDB: %s", mdb_strerror(code));
}

static void session_begin(struct session *session, const char *path, unsigned flags)
{
    check(mdb_env_create(&session->env));
    check(mdb_env_set_mapsize(session->env, MAP_SIZE));
    /* With MDB_NOTLS the transaction keeps its reader slot, so renewing it looks nothing up. */
    check(mdb_env_open(session->env, path, flags | MDB_NOSUBDIR | MDB_NOTLS, 0600));
    check(mdb_txn_begin(session->env, NULL, flags, &session->txn));
    check(mdb_dbi_open(session->txn, NULL, 0, &session->dbi));
}

static void *lmdb_connect(const struct server *server)
{
    struct session *session = malloc(sizeof *session);
    if (session == NULL)
        err(1, "malloc");
    session_begin(session, server->path, MDB_RDONLY);
    mdb_txn_reset(session->txn);
    return session;
}

static void lmdb_disconnect(void *client)
{
    struct session *session = client;
    mdb_txn_abort(session->txn);
    mdb_env_close(session->env);
    free(session);
}

struct server lmdb_create(const char *path, uint32_t keys)
{
    struct session session;
    session_begin(&session, path, 0);
    for (uint32_t i = 0; i < keys; i++) {
        struct key key = key_of(i);
        struct value value;
        value_fill(&value, &key);
        /* Appending fills every page, which gives the smallest and shallowest tree. */
        check(mdb_put(session.txn, session.dbi, &(MDB_val){KEY_SIZE, &key},
                      &(MDB_val){VALUE_SIZE, &value}, MDB_APPEND));
    }
    /* The commit syncs, so no write-back runs beside the measurement. */
    check(mdb_txn_commit(session.txn));
    mdb_env_close(session.env);
    return (struct server){.path = path, .connect = lmdb_connect, .disconnect = lmdb_disconnect};
}

void lmdb_remove(const struct server *server)
{
    if (unlink(server->path) != 0)
        err(1, "cannot remove %s", server->path);
}

void lmdb_get(void *client, const struct key *keys, size_t count)
{
    struct session *session = client;
    for (const struct key *key = keys; key < keys + count; key++) {
        MDB_val found;
        struct value value;
        check(mdb_txn_renew(session->txn));
        check(mdb_get(session->txn, session->dbi, &(MDB_val){KEY_SIZE, (void *)key}, &found));
        if (found.mv_size == VALUE_SIZE)
            memcpy(&value, found.mv_data, VALUE_SIZE);
        mdb_txn_reset(session->txn);
        if (!value_matches(&value, found.mv_size, key))
            errx(1, "LMDB: get %.*s: wrong value", KEY_SIZE, key->bytes);
    }
}
