-- Finding a queue's next jobs, for a claim.

local LANES_LISTED, LAYOUT_1_BYTES, SPEC_START = 1000, 4 * 2 ^ 20, 8300
local USUAL_RANK, RANKED_PEEK, STEPS_AT_ONCE = 100, 65, 1024

-- A route ends in n, or in u if it is forced. Layout 1 had a hash of the host there, in hex.
local function is_route(text)
    local last = text:byte(16)
    return last == 110 or last == 117
end

local function past_frontier(queue)
    local frontier = queue_state(queue).frontier
    return frontier and '(' .. frontier or '['
end

local function lane_source(queue, lane, from, to)
    local source = new_source(lane_prefix(queue, lane), from, to)
    source.kind = lane:sub(-1)
    return source
end

-- The lanes named from argument `first` on, and then the jobs that are not parked.
local function open_sources(queue, args, first)
    local sources = {}
    for i = first, #args do
        sources[#sources + 1] = lane_source(queue, args[i], '[', '(\255')
    end
    sources[#sources + 1] = new_source(queue_prefix(SCHEDULED, queue), past_frontier(queue), '(\255')
    sources[#sources + 1] = queue_state(queue).frontier
        and lane_source(queue, lane_name('', UNSORTED_LANE), '[', '(\255') or nil
    return sources
end

local function list_lanes(queue, after)
    local state, prefix, lanes = queue_state(queue), lane_prefix(queue, ''), {}
    while after ~= '' and (state.frontier or state.ranked) and #lanes < LANES_LISTED do
        local entry = first_from(prefix .. after .. '\255', prefix)
        local plain, ranked = entry and entry:sub(#prefix + 1, #prefix + 16), state.ranked and flows.first_lane(queue, after .. '\255')
        after = ranked and (not plain or ranked < plain) and ranked or plain or ''
        lanes[#lanes + 1] = after ~= '' and after or nil
    end
    return lanes
end

-- Ranked jobs are found through their flows, so the frontier only has to get past them.
local function step_over_ranked(queue)
    local state, prefix, size = queue_state(queue), queue_prefix(SCHEDULED, queue), 4
    local frontier = state.frontier
    while size <= STEPS_AT_ONCE do
        local ids = redis.call('ZRANGEBYLEX', INDEX, frontier and '(' .. prefix .. frontier or '[' .. prefix,
            '(' .. prefix .. digits(now() + 1), 'LIMIT', 0, size)
        local times = {}
        for i, entry in ipairs(ids) do
            times[i], ids[i] = entry:sub(#prefix + 1, #prefix + TIME_SIZE), entry:sub(#prefix + TIME_SIZE + 1)
        end
        size = #ids == size and 4 * size or math.huge
        for i, record in ipairs(records_of(ids)) do
            if not is_ranked(record) then
                size = math.huge
                break
            end
            frontier = times[i] .. ids[i]
        end
    end
    if frontier ~= state.frontier then
        state.frontier, state.frontier_time = frontier, tonumber(frontier:sub(1, TIME_SIZE))
        redis.call('HSET', META, 'frontier ' .. queue, frontier)
    end
end

-- Appends the due flows of the lanes named from argument `first` on, and those that are not parked.
-- Gives when the first of the others is due.
local function list_flows(queue, args, first, most, offers)
    local soonest = flows.list_due(queue, lane_name('', UNSORTED_LANE), most, offers)
    for i = first, #args do
        soonest = math.min(soonest, flows.list_due(queue, args[i], most, offers))
    end
    return soonest
end

-- At the same time a job goes before a flow, as it came into the list first.
local function goes_before(a, b)
    if a.rank ~= b.rank then
        return a.rank < b.rank
    end
    return a.turn < b.turn or a.turn == b.turn and a.order < b.order
end

-- Merges the jobs that were found with those of the flows. Gives the first due ones, whether the last
-- of them only shows that there are more, when to look again, and the rank beyond which it has not looked.
local function merge_flows(queue, args, first, limit, ids, origins, records, spares)
    local offers, chosen, soonest = {}, {}, math.huge
    for i, record in ipairs(records) do
        local time, ranked = select(5, struct.unpack(HEADER, record)), is_ranked(record)
        if time > now() then
            soonest = time
        elseif not ranked or i == limit then -- What lies beyond is not known, and may go before lower priorities.
            offers[#offers + 1] = { id = not ranked and ids[i], kind = origins[i].kind, rank = USUAL_RANK,
                turn = ranked and now() + 1 or time, ends_list = i == limit }
        end
    end
    soonest = math.min(soonest, list_flows(queue, args, first, limit, offers))
    for i, offer in ipairs(offers) do
        offer.order = i
    end
    table.sort(offers, goes_before)
    for at, offer in ipairs(offers) do
        local next_offer
        if offer.flow then
            offer.id, next_offer = flows.offer(offer, false, spares)
        end
        chosen[#chosen + 1] = offer.id and offer or nil
        if #chosen == limit or offer.ends_list then
            return chosen, #chosen == limit, now(), offer.rank
        elseif next_offer == true then
            soonest = now()
        elseif next_offer then
            next_offer.order = #offers + 1
            repeat
                at = at + 1
            until not offers[at] or goes_before(next_offer, offers[at])
            table.insert(offers, at, next_offer)
        end
    end
    return chosen, false, soonest
end

-- For a trial: the newest job of the lane's last flow, unless one that is in no flow is newer.
local function newest_of_flows(queue, lane, record)
    local offer = flows.last_in(queue, lane)
    if offer and (not record or offer.turn > select(5, struct.unpack(HEADER, record))) then
        offer.id = flows.offer(offer, true)
        return { offer.id and offer or nil }
    end
end

-- peeks.c names the elements of the reply. A job's header is followed by the kind of its lane, and in
-- layout 1 by the start of its spec, from which the caller works out the route.
define('peek', 'allow-oom', function(args)
    local queue, limit, watches_running, newest_first = args[2], tonumber(args[3]), args[4] == '1', args[5] == '1'
    local first_lane, sweeping = 11, flows.set_limits(queue, tonumber(args[7]), args[8], args[9] == '1')
    local has_flows = flows.matter(queue)
    if has_flows then
        limit = math.min(limit, RANKED_PEEK)
        step_over_ranked(queue)
    end
    local sources = newest_first and { lane_source(queue, args[first_lane], '(' .. digits(now() + 1), '[') }
        or open_sources(queue, args, first_lane)
    if watches_running and not queue_state(queue).capped then
        redis.call('HSET', META, 'capped ' .. queue, 1)
    end
    local ids, origins = merge(sources, newest_first, limit, now())
    local records, with_jobs, lanes, bytes, unparked = records_of(ids), 0, list_lanes(queue, args[6]), 0, nil
    for i = first_lane, #args do
        local has_jobs = sources[i - first_lane + 1].time or has_flows and flows.first_lane(queue, args[i]) == args[i]
        with_jobs = with_jobs + (has_jobs and 2 ^ (i - first_lane) or 0)
    end
    for i = #args - first_lane + 2, #sources do
        unparked = sources[i].time and math.min(sources[i].time, unparked or math.huge) or unparked
    end
    local offers, more, soonest, rankings, last_rank = nil, false, math.huge, {}, nil
    if has_flows and newest_first then
        offers = newest_of_flows(queue, args[first_lane], records[1])
    elseif has_flows then
        offers, more, soonest, last_rank = merge_flows(queue, args, first_lane, limit, ids, origins, records, args[10] == '1')
    end
    if offers then
        ids, origins = {}, offers
        for i, offer in ipairs(offers) do
            ids[i], rankings[i] = offer.id, offer.flow
                and offer.flow.rank .. ' ' .. digits(offer.turn) .. ' ' .. offer.flow.lane:sub(-1) .. (offer.spare and 1 or 0)
                .. offer.flow.key.name or ''
        end
        records = records_of(ids)
    end
    local reply = { now(), watches_running and count_running(queue) or 0, more and 1 or 0, with_jobs, args[6] ~= '' and lanes,
        #lanes == LANES_LISTED and 1 or 0, unparked or -1,
        has_flows and { sweeping and 0 or soonest < math.huge and soonest or -1, rankings, flows.list_freed(queue, RANKED_PEEK),
            last_rank or -1 } or false }
    for i, record in ipairs(records) do
        local spec = is_route(record:sub(HEADER_SIZE - 19, HEADER_SIZE - 4)) and '' or redis.call('HGET', SPECS, ids[i])
        reply[2 * i + 7], reply[2 * i + 8] = ids[i], record:sub(1, HEADER_SIZE) .. (origins[i].kind or 0) .. spec:sub(1, SPEC_START)
        bytes = bytes + #spec
        if (i > 1 and bytes > LAYOUT_1_BYTES) or not offers and (i == limit or i == #ids and origins[i].time > now()) then
            reply[3] = 1
            break
        end
    end
    return reply
end)
