-- Wireshark dissector for Coretree's control protocol, as `coretree dissector` prints it.
-- Use it with `wireshark -X lua_script:coretree.lua`, not as root, or copy it to ~/.local/lib/wireshark/plugins/.
-- Fields are named after their message: coretree.join.groups, coretree.attach.tree.root.

local PORT, HEADER_SIZE, TAG_SIZE, WIDE = 7373, 24, 16, 128
local coretree = Proto("coretree", "Coretree")

-- A field is name:kind. A kind in [brackets] is a counted list; a capital names a record.
-- A name that ends in ? is of a field that older releases do not send.
-- One of kind `either` is IPv4, or in the wide form of its message IPv6; its name then ends in 6.
local RECORDS = {
    $records
}

local MESSAGES = {
    $messages
}

local TREE_KINDS = { $tree_kinds }
local SCALARS = {
    u8 = { 1, ProtoField.uint8 },
    u16 = { 2, ProtoField.uint16 },
    u32 = { 4, ProtoField.uint32 },
    u64 = { 8, ProtoField.uint64 },
    flag = { 1, ProtoField.uint8 },
    ip = { 4, ProtoField.ipv4 },
    ip6 = { 16, ProtoField.ipv6 },
    either = { 4, ProtoField.ipv4 },
    mac = { 6, ProtoField.ether },
    kind = { 1, function(path, name) return ProtoField.uint8(path, name, base.DEC, TREE_KINDS) end },
    text = { nil, ProtoField.string },
    bytes = { nil, ProtoField.bytes },
}

local all_fields = {}

local function register(field)
    all_fields[#all_fields + 1] = field
    return field
end

local function compile(path, description)
    local steps = {}
    for name, mark, kind in description:gmatch("([%w_]+)(%??):(%S+)") do
        local item = kind:match("^%[(.*)%]$$")
        local step = { name = name, is_optional = mark == "?", is_list = item ~= nil, kind = item or kind }
        if RECORDS[step.kind] then
            step.parts = compile(path .. "." .. name, RECORDS[step.kind])
        elseif SCALARS[step.kind] then
            step.size = SCALARS[step.kind][1]
            step.field = register(SCALARS[step.kind][2](path .. "." .. name, name))
            if step.kind == "either" then
                step.wide_field = register(ProtoField.ipv6(path .. "." .. name .. "6", name))
            end
        end
        steps[#steps + 1] = step
    end
    return steps
end

local type_names = {}
for number, message in pairs(MESSAGES) do
    type_names[number], type_names[number + WIDE] = message[1], message[1]
    message.steps = compile("coretree." .. message[1]:lower(), message[2])
end
local header = compile("coretree", "version:u8 flags:u8 sender:ip session:u32 counter:u64 to:u32")
local alias = compile("coretree", "alias:ip")
local type_field = register(ProtoField.uint8("coretree.type", "type", base.DEC, type_names))
local tag_field = register(ProtoField.bytes("coretree.tag", "authentication tag"))
coretree.fields = all_fields
local malformed = ProtoExpert.new("coretree.malformed", "Malformed Coretree packet", expert.group.MALFORMED,
    expert.severity.ERROR)
coretree.experts = { malformed }

local read_steps, read_message

local function read_item(step, data, offset, tree, names, is_wide)
    if step.parts then
        local branch = tree:add(data(offset, 1), step.name)
        local after = read_steps(step.parts, data, offset, branch, names, is_wide)
        branch:set_len(after - offset)
        return after
    elseif step.kind == "message" then
        return read_message(data, offset, tree, names)
    elseif is_wide and step.wide_field then
        tree:add(step.wide_field, data(offset, 16))
        return offset + 16
    elseif step.size then
        tree:add(step.field, data(offset, step.size))
        return offset + step.size
    end
    local length = data(offset, 2):uint()
    if length > 0 then
        tree:add_packet_field(step.field, data(offset + 2, length), step.kind == "text" and ENC_UTF_8 or ENC_NA)
    end
    return offset + 2 + length
end

function read_steps(steps, data, offset, tree, names, is_wide)
    for _, step in ipairs(steps) do
        if step.is_optional and offset == data:len() then
            break
        end
        local count = 1
        if step.is_list then
            count, offset = data(offset, 2):uint(), offset + 2
        end
        for _ = 1, count do
            offset = read_item(step, data, offset, tree, names, is_wide)
        end
    end
    return offset
end

function read_message(data, offset, tree, names)
    local number, whole = data(offset, 1):uint(), data(offset, 3 + data(offset + 1, 2):uint())
    local name = type_names[number] or ("Unknown " .. number)
    local branch = tree:add(whole, name)
    branch:add(type_field, data(offset, 1))
    names[#names + 1] = name
    if MESSAGES[number % WIDE] then
        read_steps(MESSAGES[number % WIDE].steps, whole:tvb(), 3, branch, names, number > WIDE)
    end
    return offset + whole:len()
end

local function read_packet(data, tree, names)
    local offset = read_steps(header, data, 2, tree, names)
    if data(3, 1):uint() % 4 >= 2 then
        offset = read_steps(alias, data, offset, tree, names)
    end
    local tagged = data(3, 1):uint() % 2 == 1
    local last = data:len() - (tagged and TAG_SIZE or 0)
    while offset < last do
        offset = read_message(data(0, last):tvb(), offset, tree, names)
    end
    if tagged then
        tree:add(tag_field, data(last, TAG_SIZE))
    end
end

function coretree.dissector(data, info, root)
    if data:len() < HEADER_SIZE or data(0, 2):string() ~= "CT" then
        return 0
    end
    local tree, names = root:add(coretree, data()), {}
    if not pcall(read_packet, data, tree, names) then
        tree:add_proto_expert_info(malformed)
    end
    info.cols.protocol = "Coretree"
    info.cols.info = tostring(data(4, 4):ipv4()) .. " " .. table.concat(names, " ")
    return data:len()
end

DissectorTable.get("udp.port"):add(PORT, coretree)
