/* Another module, with the ways in which one can reach a key. It needs no header: the server hands out its API by name. */

#include <stddef.h>

typedef int (*Handler)(void *ctx, void **argv, int argc);

static int (*CreateCommand)(void *ctx, const char *name, Handler handler, const char *flags, int first, int last, int step);
static void (*SetModuleAttribs)(void *ctx, const char *name, int version, int api_version);
static void *(*OpenKey)(void *ctx, void *name, int mode);
static void (*CloseKey)(void *key);
static size_t (*ValueLength)(void *key);
static const char *(*StringPtrLen)(void *string, size_t *len);
static void *(*Call)(void *ctx, const char *command, const char *format, ...);
static void (*FreeCallReply)(void *reply);
static void *(*BlockClientOnKeys)(void *ctx, Handler ready, Handler timeout, void *free, long long millis, void **keys, int count, void *data);
static int (*ReplyWithLongLong)(void *ctx, long long number);
static int (*ReplyWithArray)(void *ctx, long len);
static int (*ReplyWithCallReply)(void *ctx, void *reply);
static int (*ReplicateVerbatim)(void *ctx);
static void *(*CreateString)(void *ctx, const char *bytes, size_t len);
static int (*StringSet)(void *key, void *value);
static int (*SetAbsExpire)(void *key, long long millis);

static int has_index;

/* OTHER.LEN key, which declares no key. */
static int length(void *ctx, void **argv, int argc) {
    void *key = OpenKey(ctx, argv[argc - 1], 1);
    size_t len = ValueLength(key);
    CloseKey(key);
    return ReplyWithLongLong(ctx, len);
}

/* OTHER.LATER signal key, which waits for a list named by `signal`. */
static int length_later(void *ctx, void **argv, int argc) {
    BlockClientOnKeys(ctx, length, length, NULL, 0, argv + 1, argc - 2, NULL);
    return 0;
}

/* OTHER.CALL command argument..., which replicates itself and not what it calls. */
static int call(void *ctx, void **argv, int argc) {
    void *reply = Call(ctx, StringPtrLen(argv[1], NULL), "v", argv + 2, (size_t)argc - 2);
    ReplyWithCallReply(ctx, reply);
    FreeCallReply(reply);
    return ReplicateVerbatim(ctx);
}

/* OTHER.LEAVE, which makes the key `side` without naming it, with a time that has passed. */
static int leave_expired(void *ctx, void **argv, int argc) {
    void *key = OpenKey(ctx, CreateString(NULL, "side", 4), 3);
    StringSet(key, CreateString(NULL, "newer", 5));
    SetAbsExpire(key, 1);
    CloseKey(key);
    return ReplyWithLongLong(ctx, 1);
}

static int create_index(void *ctx, void **argv, int argc) {
    return ReplyWithLongLong(ctx, has_index = 1);
}

static int list_indexes(void *ctx, void **argv, int argc) {
    ReplyWithArray(ctx, has_index);
    return has_index ? ReplyWithLongLong(ctx, 1) : 0;
}

int RedisModule_OnLoad(void *ctx, void **argv, int argc) {
    int (*get_api)(const char *name, void *function) = ((void **)ctx)[0];
#define GET(name) get_api("RedisModule_" #name, &name)
    GET(CreateCommand), GET(SetModuleAttribs), GET(OpenKey), GET(CloseKey), GET(ValueLength), GET(StringPtrLen), GET(Call);
    GET(FreeCallReply), GET(BlockClientOnKeys), GET(ReplyWithLongLong), GET(ReplyWithArray), GET(ReplyWithCallReply);
    GET(ReplicateVerbatim), GET(CreateString), GET(StringSet), GET(SetAbsExpire);
    SetModuleAttribs(ctx, "other", 1, 1);
    return CreateCommand(ctx, "other.len", length, "readonly", 0, 0, 0)
        || CreateCommand(ctx, "other.later", length_later, "readonly", 1, 2, 1)
        || CreateCommand(ctx, "other.call", call, "write", 0, 0, 0)
        || CreateCommand(ctx, "other.leave", leave_expired, "write", 0, 0, 0)
        || CreateCommand(ctx, "ft.create", create_index, "", 0, 0, 0)
        || CreateCommand(ctx, "ft._list", list_indexes, "", 0, 0, 0);
}
