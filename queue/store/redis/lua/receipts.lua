-- Whether a claim ever reached anybody. queue/store/redis/receipts.c says how that is known.
-- A running job has no time at which it ended, so that field holds the number of its take.

local NOT_LAPSED, LAPSE_PLAIN, LAPSE_CRASH, LAPSE_UNUSED = -1, 0, 1, 2
local NO_TAKE, VOID_TAKE = 0, 1
local FOR_GOOD, NODE_KEPT = 2 ^ 52, 2 * 24 * 3600 * 1000

local function take_name(number)
    return string.format('%016d', number)
end

-- When it last wrote this; until when, and below which number, it vouches for its takes; its last void one.
local function load_node(name)
    local fields = redis.call('HGET', META, 'node ' .. name)
    if not fields then
        return nil
    end
    local seen, alive, vouched, void = struct.unpack('<I8I8I8I8', fields)
    return { seen = seen, alive = alive, vouched = vouched, void = void }
end

-- A new node clears some of those away that are gone for longer than any lease lasts.
local function update_node(name, change)
    local node = load_node(name)
    if not node then
        for _, entry in ipairs(redis.call('ZRANGEBYLEX', INDEX, '[n', '(o', 'LIMIT', 0, 1000)) do
            if load_node(entry:sub(2)).seen < now() - NODE_KEPT then
                redis.call('HDEL', META, 'node ' .. entry:sub(2))
                redis.call('ZREM', INDEX, entry)
            end
        end
        redis.call('ZADD', INDEX, 0, 'n' .. name)
        node = { alive = 0, vouched = 0, void = 0 }
    end
    change(node)
    redis.call('HSET', META, 'node ' .. name, struct.pack('<I8I8I8I8', now(), node.alive, node.vouched, node.void))
end

local function is_void(name, number)
    local node = load_node(name)
    return node and number <= node.void
end

-- Takes the node, the number below which it has used its takes, and whether it stops.
define('vouch', 'allow-oom', function(args)
    update_node(args[2], function(node)
        node.alive = math.max(node.alive, args[4] == '1' and FOR_GOOD or now())
        node.vouched = math.max(node.vouched, tonumber(args[3]))
    end)
    return 0
end)

local function void_claims(ids, number)
    for i, record in ipairs(records_of(ids)) do
        local job = record and decode(ids[i], record)
        if job and job.state == RUNNING and job.finished_at == number then
            job.finished_at, job.deadline = VOID_TAKE, now() - 1
            save(job)
            gather(new_deadlines, digits(job.deadline), job.id)
        end
    end
    write_gathered()
end

-- When the turn to claim from a queue ends, its number, the gap between starts, and the time of the last start.
local function load_turn(queue)
    local fields = redis.call('HMGET', META, 'turn ' .. queue, 'pace ' .. queue)
    local turn_end, number, gap = (fields[1] or '0'):match('(%S+) ?(%S*) ?(%S*)')
    return tonumber(turn_end), tonumber(number), tonumber(gap), tonumber(fields[2]) or 0
end

-- The turn has counted one start already, in case its node dies.
local function end_turn(queue, number, starts)
    local _, current, gap, last = load_turn(queue)
    if current == number then
        redis.call('HSET', META, 'turn ' .. queue, 0, 'pace ' .. queue, last + (starts - 1) * gap)
    end
end

-- Takes the node, the number of a take or a turn, its queue, whether to search its running jobs, and else the ids
-- asked for. If the take has run, its claims lapse now as unused. If it is still on its way, it will take nothing.
define('void_take', 'allow-oom', function(args)
    local number, queue = tonumber(args[3]), args[4]
    update_node(args[2], function(node)
        node.void = math.max(node.void, number)
    end)
    end_turn(queue, number, 0)
    void_claims({ unpack(args, 6) }, number)
    local running = new_source(queue_prefix(RUNNING, queue), '[', '(\255')
    running.chunk = 1000
    while args[5] == '1' and not running.drained do
        local ids = {}
        while advance(running) do
            ids[#ids + 1] = running.id
            if running.at == #running.entries then
                break
            end
        end
        void_claims(ids, number)
    end
    for _, orphan in ipairs(orphans()) do
        if orphan.take == number then
            remove_orphan(orphan)
        end
    end
    return {}
end)

local function judge(job, own_name, own_vouched, own_next, patience)
    local number, silent_since = job.finished_at, job.deadline
    local own = number >= tonumber(own_name) and number < own_next
    if number == VOID_TAKE then
        return LAPSE_UNUSED
    elseif number == NO_TAKE or own and number < own_vouched or not own and not has(job, LEASED) then
        return LAPSE_PLAIN
    elseif own then
        return NOT_LAPSED
    end
    local entry = redis.call('ZREVRANGEBYLEX', INDEX, '[n' .. take_name(number), '[n', 'LIMIT', 0, 1)[1]
    local node = entry and load_node(entry:sub(2))
    if node and number < node.vouched then
        if node.alive >= job.deadline then
            return LAPSE_PLAIN
        end
        silent_since = node.alive
    end
    return now() > silent_since + patience and LAPSE_CRASH or NOT_LAPSED
end

-- Takes an id that `tend` gave, the caller's name and numbers, and how long a node may be silent. Gives
-- how the job's claim has lapsed, and its record and spec. It may have been settled and claimed again since.
define('lapsed', 'no-writes', function(args)
    local job = load(args[2])
    local lapse = job and job.state == RUNNING and job.deadline < now()
        and judge(job, args[3], tonumber(args[4]), tonumber(args[5]), tonumber(args[6])) or NOT_LAPSED
    return lapse == NOT_LAPSED and { lapse } or { lapse, job.record, spec_of(job) }
end)
